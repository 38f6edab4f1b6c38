package system

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// A Snapshot is a copy of what is at a path: a link, a file, or nothing. Its JSON is part
// of the undo record of system-dns.
type Snapshot struct {
	Link    string      `json:"link,omitempty"`
	File    bool        `json:"file,omitempty"`
	Content []byte      `json:"content,omitempty"`
	Mode    fs.FileMode `json:"mode,omitempty"`
	UID     int         `json:"uid,omitempty"`
	GID     int         `json:"gid,omitempty"`
}

// Snapshot records what is at path. It refuses a file of more than limit bytes.
func (e Env) Snapshot(path string, limit int) (s Snapshot, err error) {
	info, err := os.Lstat(e.Path(path))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s, nil
	case err != nil:
		return s, err
	case info.Mode()&fs.ModeSymlink != 0:
		s.Link, err = os.Readlink(e.Path(path))
		return s, err
	}
	s.File, s.Mode = true, info.Mode().Perm()
	s.UID, s.GID = UnixOwner(info)
	s.Content, err = e.readFile(path, limit)
	return s, err
}

// SameContent reports whether two snapshots differ at most in mode and owner.
func (s Snapshot) SameContent(other Snapshot) bool {
	return s.Link == other.Link && s.File == other.File && bytes.Equal(s.Content, other.Content)
}

// PutBack makes path what it was in the snapshot.
func (s Snapshot) PutBack(env Env, path string) error {
	switch {
	case s.Link != "":
		return env.Symlink(s.Link, path)
	case s.File:
		return s.Write(env, path, s.Content)
	default:
		return env.Remove(path)
	}
}

// Write puts content in a file with the snapshot's mode and owner. A bind mount
// cannot be replaced, so it is overwritten and then truncated.
func (s Snapshot) Write(env Env, path string, content []byte) error {
	err := env.WriteFile(path, content, s.Mode)
	switch {
	case err == nil:
		_ = os.Lchown(env.Path(path), s.UID, s.GID) // a user namespace may not know the owner
	case errors.Is(err, syscall.EBUSY), errors.Is(err, syscall.EROFS):
		err = overwrite(env.Path(path), content)
	case errors.Is(err, syscall.EPERM):
		err = fmt.Errorf("%w (is the file immutable? see lsattr or ls -lo)", err)
	}
	return err
}

// overwrite truncates last, so that no reader finds the file empty.
func overwrite(name string, content []byte) error {
	file, err := os.OpenFile(name, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if _, err = file.Write(content); err == nil {
		err = file.Truncate(int64(len(content)))
	}
	return errors.Join(err, file.Sync(), file.Close())
}
