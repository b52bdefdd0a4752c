# episweep run SPEC --cluster THIS_FILE; add --job-script to see the job without submitting it.
scheduler: htcondor
maximum_jobs: 10           # at a time; fewer when there is little to do
cores: 8                   # of one job, which runs one worker on each
memory: 16 GB              # of one job, shared equally by its workers
disk: 1 GB
lifetime: 2 h              # keep it under the pool's limit; long runs go on in the next job
job_extra_directives:
  should_transfer_files: "NO"  # the store has to be on a shared file system
# interface: ib0           # the network between this machine and the nodes
# job_script_prologue:     # shell, run before the workers start
#   - module load python
