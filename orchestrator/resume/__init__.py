"""What of an earlier run can be kept, and how is that checked?"""
