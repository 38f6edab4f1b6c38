package sysdns

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"syscall"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// An edit is the change of one file, with all that it takes to reverse it.
type edit struct {
	Path   string   `json:"path"`
	Before snapshot `json:"before"`
	After  []byte   `json:"after"`
	Added  string   `json:"added,omitempty"`   // our part of a file that we share
	NewDir bool     `json:"new_dir,omitempty"` // the directory was missing
}

// A snapshot is what stands at a path: a link, a file, or neither.
type snapshot struct {
	Link    string      `json:"link,omitempty"`
	File    bool        `json:"file,omitempty"`
	Content []byte      `json:"content,omitempty"`
	Mode    fs.FileMode `json:"mode,omitempty"`
	UID     int         `json:"uid,omitempty"`
	GID     int         `json:"gid,omitempty"`
}

func takeSnapshot(env system.Env, name string) (s snapshot, err error) {
	info, err := os.Lstat(env.Path(name))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s, nil
	case err != nil:
		return s, err
	case info.Mode()&fs.ModeSymlink != 0:
		s.Link, err = os.Readlink(env.Path(name))
		return s, err
	}
	s.File, s.Mode = true, info.Mode().Perm()
	s.UID, s.GID = ownerOf(info)
	s.Content, err = env.ReadFile(name)
	return s, err
}

// replacing plans to make content the whole of a file. A link gives way to the
// file, because its target belongs to a program that would write it again.
func replacing(env system.Env, name, content string) (edit, error) {
	before, err := takeSnapshot(env, name)
	return edit{Path: name, Before: before, After: []byte(content), NewDir: !env.Exists(path.Dir(name))}, err
}

// appending plans to add lines to a file.
func appending(env system.Env, name, lines string) (edit, error) {
	content, err := env.ReadFile(followLinks(env, name))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return edit{}, err
	}
	if len(content) > 0 && !bytes.HasSuffix(content, []byte("\n")) {
		content = append(content, '\n')
	}
	e, err := replacing(env, name, string(content)+lines)
	e.Added = lines
	return e, err
}

func (e edit) String() string {
	switch {
	case e.Added != "":
		return "add the relay to " + e.Path
	case e.Before.Link != "":
		return fmt.Sprintf("replace the link %s (to %s) with a file", e.Path, e.Before.Link)
	default:
		return "write " + e.Path
	}
}

func (e edit) apply(env system.Env) error {
	if e.Before.File {
		return e.Before.write(env, e.Path, e.After)
	}
	return env.WriteFile(e.Path, e.After, 0o644)
}

// holds reports whether what we wrote is still there.
func (e edit) holds(env system.Env) bool {
	content, _ := env.ReadFile(e.Path)
	return bytes.Equal(content, e.After) || e.Added != "" && bytes.Contains(content, []byte(e.Added))
}

// undo reports whether it left the file to someone who has changed it.
func (e edit) undo(env system.Env) (left bool, err error) {
	now, err := takeSnapshot(env, e.Path)
	switch {
	case err != nil:
	case now.Link == e.Before.Link && now.File == e.Before.File && bytes.Equal(now.Content, e.Before.Content):
	case now.File && e.wrote(now.Content):
		err = e.Before.putBack(env, e.Path)
	case e.Added != "" && bytes.Contains(now.Content, []byte(e.Added)):
		err = now.write(env, e.Path, bytes.Replace(now.Content, []byte(e.Added), nil, 1))
	default:
		left = true
	}
	if e.NewDir {
		_ = env.Remove(path.Dir(e.Path)) // stays if others use it now
	}
	return left, err
}

// wrote recognises our content, and what a crash within [overwrite] leaves in either direction.
func (e edit) wrote(content []byte) bool {
	over := func(top, bottom []byte) bool {
		rest, ok := bytes.CutPrefix(content, top)
		return ok && len(bottom) > len(top) && bytes.Equal(rest, bottom[len(top):])
	}
	return bytes.Equal(content, e.After) || over(e.After, e.Before.Content) || over(e.Before.Content, e.After)
}

func (s snapshot) putBack(env system.Env, name string) error {
	switch {
	case s.Link != "":
		return env.Symlink(s.Link, name)
	case s.File:
		return s.write(env, name, s.Content)
	default:
		return env.Remove(name)
	}
}

// write puts content in a file with the snapshot's mode and owner.
func (s snapshot) write(env system.Env, name string, content []byte) error {
	err := env.WriteFile(name, content, s.Mode)
	switch {
	case err == nil:
		_ = os.Lchown(env.Path(name), s.UID, s.GID) // a user namespace may not know the owner
	case errors.Is(err, syscall.EBUSY), errors.Is(err, syscall.EROFS): // a bind mount cannot be replaced
		err = overwrite(env.Path(name), content)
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
