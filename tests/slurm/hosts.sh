#!/usr/bin/env bash
# hosts.sh FOLDER COUNT SCRIPT: run a script on the host `front`, beside a Slurm of h1 … hCOUNT.
# The hosts are namespaces with no route out, and end with the script. They share all but /tmp and
# /run. `ip link set port-h2 down` cuts one off. With TRACE=1, FOLDER/h1.trace and so on list what
# the hosts' processes connect or send to. It needs root.
set -eu
folder=$1 count=$2 script=$3
if [ $$ != 1 ]; then
  exec unshare --fork --kill-child --pid --mount-proc --net --uts bash "$0" "$@"
fi
names=$(seq -f h%g "$count")
{
  echo 127.0.0.1 localhost
  echo 192.168.50.200 front
  for name in $names; do echo "192.168.50.${name#h} $name"; done
} >"$folder/names"
mount --bind "$folder/names" /etc/hosts
mount --types tmpfs none /run
hostname front
ip link add switch up type bridge
ip address add 192.168.50.200/24 dev switch
ip link set lo up

mkdir /run/munge "$folder/saved"
head --bytes 64 /dev/urandom >/run/munge/key
chmod 600 /run/munge/key
munged --force --key-file=/run/munge/key --seed-file=/run/munge/seed --log-file=/run/munge/log 2>/dev/null

export SLURM_CONF=$folder/slurm.conf
printf '%s\n' ClusterName=test SlurmctldHost=front "StateSaveLocation=$folder/saved" \
  "SlurmdSpoolDir=$folder/%n" "SlurmctldLogFile=$folder/front.log" SlurmctldPidFile=/run/front.pid \
  SlurmdPidFile=/run/%n.pid ProctrackType=proctrack/linuxproc MpiDefault=none MailProg=/bin/true \
  SelectType=select/cons_tres SelectTypeParameters=CR_CPU SlurmdParameters=config_overrides \
  AuthInfo=cred_expire=5 SchedulerParameters=sched_interval=1,bf_interval=1,batch_sched_delay=0 \
  "NodeName=h[1-$count] CPUs=2 RealMemory=2000" "PartitionName=main Default=YES Nodes=ALL" >"$SLURM_CONF"
slurmctld
for name in $names; do
  ip netns add "$name"
  ip link add "port-$name" master switch up type veth peer name wire netns "$name"
  trace=${TRACE:+strace -f -qq --seccomp-bpf -e signal=none -e connect,sendto -s 0 -o $folder/$name.trace}
  nsenter "--net=/run/netns/$name" unshare --uts --mount sh -ec "
    hostname $name; mount --types tmpfs none /tmp
    ip address add 192.168.50.${name#h}/24 dev wire; ip link set wire up; ip link set lo up
    exec $trace slurmd -D" >"$folder/$name.log" 2>&1 &
done
timeout 60 sh -c "until [ \$(sinfo -hNr -t idle | wc -l) = $count ]; do sleep 0.2; done"
cd "$folder"
bash -euc "$script"
