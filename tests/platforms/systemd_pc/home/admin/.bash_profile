umask 027
ulimit -s unlimited
export PATH=/opt/solver/bin:$PATH LD_LIBRARY_PATH=/opt/solver/lib SOLVER_LICENCE='key-"$1% for us'
