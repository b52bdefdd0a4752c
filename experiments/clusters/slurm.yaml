# episweep run SPEC --cluster THIS_FILE; add --job-script to see the job without submitting it.
scheduler: slurm
maximum_jobs: 10           # at a time; fewer when there is little to do
cores: 8                   # of one job, which runs one worker on each
memory: 16 GB              # of one job, shared equally by its workers
walltime: 02:00:00         # long runs save, and go on in the next job
# queue: compute           # the partition
# account: my-project
# job_extra_directives: [--qos=normal]
# interface: ib0           # the network between this machine and the nodes
# job_script_prologue:     # shell, run before the workers start
#   - module load python
