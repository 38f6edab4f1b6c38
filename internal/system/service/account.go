package service

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// Permissions, as each third of a mode has them.
const (
	mayRead  = 4
	mayWrite = 2
	mayEnter = 1
)

var (
	// hiddenDirs are closed or replaced by the unit's sandbox, or do not outlast a boot.
	hiddenDirs  = []string{"/home", "/root", "/run", "/tmp", "/var/tmp", "/dev", "/proc", "/sys"}
	programDirs = []string{"/usr", "/opt", "/bin", "/sbin"}
)

// An account is the sandbox of the systemd unit.
type account struct {
	env      system.Env
	uid, gid string
}

func ensureAccount(ctx context.Context, env system.Env) (sandbox, error) {
	const notFound = 2 // getent(1)
	entry, err := env.Run(ctx, "getent", "passwd", name)
	if exitCode(err) == notFound {
		if err := runAll(ctx, env, accountCommand(env)); err != nil {
			return nil, err
		}
		entry, err = env.Run(ctx, "getent", "passwd", name)
	}
	if err != nil {
		return nil, err
	}
	fields := strings.Split(string(entry), ":")
	if len(fields) < 4 {
		return nil, fmt.Errorf("getent does not know the account %s", name)
	}
	a := account{env: env, uid: fields[2], gid: fields[3]}
	if dir := layoutOf(env).configDir; env.Exists(dir) && !a.may(dir, mayEnter) {
		err = runAll(ctx, env, []string{"chgrp", name, env.Path(dir)}, []string{"chmod", "g+rx", env.Path(dir)})
	}
	return a, err
}

func accountCommand(env system.Env) []string {
	home := layoutOf(env).stateDir
	if env.Has("systemd-sysusers") {
		return []string{"systemd-sysusers", "--inline", "u " + name + " - - " + home}
	}
	return []string{"useradd", "--system", "--user-group", "--no-create-home", "--home-dir", home, "--shell", "/usr/sbin/nologin", name}
}

func (a account) runs(binary string) bool {
	return layoutOf(a.env).within(binary, programDirs...) && fitsUnit(binary) && a.may(binary, mayRead|mayEnter)
}

func (a account) reads(file string) bool { return a.may(file, mayRead) }

func (a account) writes(dir string) error {
	existing := dir
	for existing != "/" && !a.env.Exists(existing) {
		existing = path.Dir(existing)
	}
	switch {
	case !fitsUnit(dir):
		return fmt.Errorf("a unit cannot name %q: choose a plainer name", dir)
	case a.hidden(dir) || a.hidden(a.resolve(existing)):
		return fmt.Errorf("the service is kept out of %s: choose a place outside %s", dir, strings.Join(hiddenDirs, ", "))
	case existing == dir && !a.may(dir, mayWrite|mayEnter), !a.may(existing, mayEnter):
		return fmt.Errorf("the account %s may not write in %s: name a new directory, which is made for it", name, dir)
	}
	return nil
}

func (a account) share(ctx context.Context, file string) error {
	return runAll(ctx, a.env, []string{"chown", "root:" + name, a.env.Path(file)}, []string{"chmod", "640", a.env.Path(file)})
}

func (a account) own(ctx context.Context, path string) error {
	return runAll(ctx, a.env, []string{"chown", "--no-dereference", name + ":" + name, a.env.Path(path)})
}

func (a account) hidden(path string) bool { return layoutOf(a.env).within(path, hiddenDirs...) }

// resolve follows links, as far as they lead anywhere.
func (a account) resolve(path string) string {
	target, err := filepath.EvalSymlinks(a.env.Path(path))
	if err != nil {
		return path
	}
	if a.env.Root == "" {
		return target
	}
	root, _ := filepath.EvalSymlinks(a.env.Root)
	return filepath.Join("/", strings.TrimPrefix(target, root))
}

// may goes by owners and modes, along the path as written and as resolved.
func (a account) may(file string, want fs.FileMode) bool {
	for _, way := range []string{file, a.resolve(file)} {
		if a.hidden(way) {
			return false
		}
		for need := want; way != "/"; way, need = path.Dir(way), mayEnter {
			info, err := os.Stat(a.env.Path(way))
			if err != nil || a.permissions(info)&need != need {
				return false
			}
		}
	}
	return true
}

func (a account) permissions(info fs.FileInfo) fs.FileMode {
	switch uid, gid := system.UnixOwner(info); {
	case strconv.Itoa(uid) == a.uid:
		return info.Mode().Perm() >> 6
	case strconv.Itoa(gid) == a.gid:
		return info.Mode().Perm() >> 3
	}
	return info.Mode().Perm()
}
