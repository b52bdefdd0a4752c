# episweep run SPEC --cluster THIS_FILE; add --job-script to see the job without submitting it.
scheduler: sge
maximum_jobs: 10           # at a time; fewer when there is little to do
cores: 8                   # of one job, which runs one worker on each
memory: 16 GB              # of one job, shared equally by its workers
walltime: 02:00:00         # long runs save, and go on in the next job
# SGE reserves only what these two ask for. Their names differ between sites (qconf -spl).
job_extra_directives: [-pe smp 8, -S /bin/bash]
resource_spec: m_mem_free=2G  # for each core
# queue: all.q
# project: my-project
# interface: ib0           # the network between this machine and the nodes
# job_script_prologue:     # shell, run before the workers start
#   - module load python
