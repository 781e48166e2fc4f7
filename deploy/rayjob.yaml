# A cluster that grows for one study, and is deleted after it. It needs the KubeRay operator.
# Put in your image and your bucket, and then:
#   kubectl create configmap study --from-file=study.toml --from-file=DATA_OR_MODULE
#   kubectl create secret generic aws --from-env-file=FILE_OF_AWS_SETTINGS
#   kubectl apply --filename deploy/rayjob.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: mcstudy
spec:
  entrypoint: mcstudy run /study/study.toml --address auto --out s3://BUCKET/runs/study
  # Each new attempt goes on from the parts that the last one wrote.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 300
  rayClusterSpec:
    rayVersion: "2.61.0" # As in the image.
    authOptions:
      mode: token # KubeRay makes the token, and keeps it in a Secret.
    enableInTreeAutoscaling: true
    autoscalerOptions:
      idleTimeoutSeconds: 60
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0" # The head's cores are for the driver.
      template:
        spec:
          containers:
            - name: head
              image: &image REGISTRY/mcstudy:latest
              envFrom: &settings
                - secretRef:
                    name: aws
              resources:
                requests: { cpu: "2", memory: 8Gi }
                limits: { cpu: "2", memory: 8Gi }
              volumeMounts:
                - name: study
                  mountPath: /study
                  readOnly: true
          volumes:
            - name: study
              configMap:
                name: study
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 125
        rayStartParams:
          num-cpus: "8"
          object-store-memory: "200000000" # Results go to storage, not through Ray.
        template:
          spec:
            containers:
              - name: worker
                image: *image
                envFrom: *settings
                resources:
                  requests: { cpu: "8", memory: 8Gi }
                  limits: { cpu: "8", memory: 8Gi }
