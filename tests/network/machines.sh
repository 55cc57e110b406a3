# The guest's servers, mounts and links.
on() { local c=$1; shift; nsenter --net=/run/netns/$c --uts=/run/uts/$c "$@"; }
subnet() { [ "$1" = a ] && echo 10.0.1 || echo 10.0.2; }

# Ten seconds are the least that the server takes.
start_nfs() { rpc.nfsd --grace-time 10 --lease-time 10 8; }
stop_nfs() { rpc.nfsd 0; }
end_grace() { echo Y > /proc/fs/nfsd/v4_end_grace; }
restart_nfs() { stop_nfs; start_nfs; sm-notify -f; }

set_up_nfs() {
  modprobe -a nfsd nfsv4 nfsv3
  mkdir -p /var/lib/nfs/{sm,sm.bak,nfsdcld,rpc_pipefs} /run/rpcbind
  touch /var/lib/nfs/{etab,rmtab,state}
  mount -t nfsd nfsd /proc/fs/nfsd
  mount -t rpc_pipefs pipes /var/lib/nfs/rpc_pipefs
  echo '/export 10.0.0.0/16(rw,sync,fsid=0,no_root_squash,no_subtree_check)' > /etc/exports
  rpcbind; rpc.statd --no-notify; exportfs -ra; rpc.mountd
  # It remembers the clients that may reclaim their locks after a restart.
  nice -n -20 nfsdcld -p /var/lib/nfs/rpc_pipefs
  echo 10 > /proc/sys/fs/nfs/nlm_grace_period
  # The kernel gives that daemon only a second to turn up.
  until start_nfs && dmesg | grep -q 'Using nfsdcld'; do stop_nfs; done
  end_grace
}

start_smb() {
  smbd -D
  until ss -ltn | grep -q ':445 '; do sleep 0.2; done
}

restart_smb() {
  # The daemon leads a process group, with a child for each connection.
  kill -KILL -- -"$(cat /run/samba/smbd.pid)"
  while ss -ltn | grep -q ':445 '; do sleep 0.2; done
  rm /run/samba/smbd.pid
  start_smb
}

set_up_smb() {
  modprobe -a cifs nls_utf8 cmac gcm ccm ctr sha512_generic hmac
  mkdir -p /run/samba /etc/samba /var/{log,cache}/samba /var/lib/samba/private
  printf '%s\n' '[global]' 'load printers = no' 'disable netbios = yes' \
    '[export]' 'path = /export' 'read only = no' > /etc/samba/smb.conf
  printf 'rig\nrig\n' | smbpasswd -s -a root >/dev/null
  start_smb
}

mount_nfs() { # CLIENT OPTIONS DIRECTORY
  [ -e /proc/fs/nfsd/threads ] || set_up_nfs
  local from=/
  if [[ $2 = vers=3* ]]; then
    from=/export
    [ -e /run/statd-$1 ] || on $1 unshare -m sh -c \
      'mount -t tmpfs x /run; mount -t tmpfs x /var/lib/nfs
      mkdir /run/rpcbind /var/lib/nfs/sm /var/lib/nfs/sm.bak; rpcbind; rpc.statd --no-notify'
    touch /run/statd-$1
  fi
  mkdir -p $3
  on $1 mount -t nfs -o "$2,nosharecache" $(subnet $1).1:$from $3
}

mount_smb() { # CLIENT OPTIONS DIRECTORY
  [ -e /run/samba ] || set_up_smb
  mkdir -p $3
  on $1 mount -t cifs -o "$2,nosharesock,user=root,password=rig" //$(subnet $1).1/export $3
}

# Each of these acts on what a client sends.
hold_back() { on $1 tc qdisc replace dev eth0 root plug limit 10000000; }
let_through() {
  on $1 sh -c 'tc qdisc change dev eth0 root plug release_indefinite; tc qdisc del dev eth0 root'
}
delay() { on $1 tc qdisc replace dev eth0 root netem delay ${2}ms; }
# And this on what it is sent.
delay_answers() { tc qdisc replace dev to-$1 root netem delay ${2}ms; }

await_delivery() {
  while tc -s qdisc show dev to-$1 | grep -q 'backlog [1-9]'; do sleep 0.1; done
}

# Unlike a signal, this stops a process in the middle of a system call.
make_freezable() { # PID
  mkdir -p /run/freezer
  mountpoint -q /run/freezer || mount -t cgroup -o freezer x /run/freezer
  mkdir -p /run/freezer/x
  echo $1 > /run/freezer/x/cgroup.procs
}
freeze() { echo FROZEN > /run/freezer/x/freezer.state; }
thaw() { [ ! -d /run/freezer/x ] || echo THAWED > /run/freezer/x/freezer.state; }

mend_links() {
  for c in a b; do
    on $c tc qdisc del dev eth0 root
    tc qdisc del dev to-$c root
  done
  true
}
