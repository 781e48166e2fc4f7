# From the top of the repository: docker build --file deploy/Dockerfile --tag mcstudy .
# The full image has the bash and wget that KubeRay expects.
FROM python:3.11-bookworm

COPY . /opt/mcstudy
# Add the packages that your own modules import to this line.
RUN python -m pip install --no-cache-dir --constraint /opt/mcstudy/constraints.txt '/opt/mcstudy[cluster]'

# Without this file, a Ray head asks three cloud metadata addresses where it is.
RUN mkdir -m 1777 /runs /home/mcstudy && echo '{}' > /home/mcstudy/ray_bootstrap_config.yaml

ENV HOME=/home/mcstudy RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
USER nobody
WORKDIR /home/mcstudy
CMD ["mcstudy", "--help"]
