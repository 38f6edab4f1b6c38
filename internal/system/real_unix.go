//go:build unix

package system

import (
	"io/fs"
	"os"
	"syscall"
)

func platform() Env { return Env{Privileged: os.Geteuid() == 0} }

// UnixOwner returns the user and group of a file, which are 0 on Windows.
func UnixOwner(info fs.FileInfo) (uid, gid int) {
	stat := info.Sys().(*syscall.Stat_t)
	return int(stat.Uid), int(stat.Gid)
}
