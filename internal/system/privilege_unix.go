//go:build unix

package system

import "os"

func privileged() bool { return os.Geteuid() == 0 }
