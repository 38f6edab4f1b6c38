package service

import "io/fs"

func owner(fs.FileInfo) (uid, gid string) { return "", "" }
