//go:build unix

package service

import (
	"fmt"
	"io/fs"
	"syscall"
)

func owner(info fs.FileInfo) (uid, gid string) {
	stat := info.Sys().(*syscall.Stat_t)
	return fmt.Sprint(stat.Uid), fmt.Sprint(stat.Gid)
}
