//go:build !linux

package lists

import "io/fs"

func changeTime(fs.FileInfo) int64 { return 0 }

func beingWritten(string) bool { return false }
