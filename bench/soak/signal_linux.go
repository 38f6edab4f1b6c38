package main

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Events of F_NOTIFY, from linux/fcntl.h.
const (
	dnModify = 0x2
	dnCreate = 0x4
)

// killOnSave has the kernel send SIGKILL to pid from within the first write to a
// file in dir, or else its creation. A save takes milliseconds, so a watcher
// that had to be scheduled first would often be too late. Close disarms it.
func killOnSave(pid int, dir string, atCreation bool) (io.Closer, error) {
	watched, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	trigger := dnModify
	if atCreation {
		trigger = dnCreate
	}
	// The owner comes first, or F_NOTIFY would make it this process.
	for _, step := range [][2]int{{unix.F_SETOWN, pid}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_NOTIFY, trigger}} {
		if _, err := unix.FcntlInt(watched.Fd(), step[0], step[1]); err != nil {
			watched.Close()
			return nil, os.NewSyscallError("fcntl", err)
		}
	}
	return watched, nil
}

func suspend(p *os.Process) error { return p.Signal(unix.SIGSTOP) }

func resume(p *os.Process) error { return p.Signal(unix.SIGCONT) }
