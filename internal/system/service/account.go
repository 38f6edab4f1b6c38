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

// The permission bits of one class of a file mode: owner, group or others.
const (
	mayRead  = 4
	mayWrite = 2
	mayEnter = 1
)

var (
	// hiddenDirs are inaccessible or replaced in the unit's sandbox, or are emptied at
	// boot.
	hiddenDirs  = []string{"/home", "/root", "/run", "/tmp", "/var/tmp", "/dev", "/proc", "/sys"}
	programDirs = []string{"/usr", "/opt", "/bin", "/sbin"}
)

// An account is the sandbox under systemd: the user that the service runs as, within the
// restrictions of its unit.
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
	if dir := layoutOf(env).configDir; env.Exists(dir) && !a.hasAccess(dir, mayEnter) {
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

func (a account) canRun(binary string) bool {
	return layoutOf(a.env).within(binary, programDirs...) && fitsUnit(binary) && a.hasAccess(binary, mayRead|mayEnter)
}

func (a account) canRead(file string) bool { return a.hasAccess(file, mayRead) }

func (a account) checkWritable(dir string) error {
	existing := dir
	for existing != "/" && !a.env.Exists(existing) {
		existing = path.Dir(existing)
	}
	switch {
	case !fitsUnit(dir):
		return fmt.Errorf("a unit cannot name %q: choose a plainer name", dir)
	case a.hidden(dir) || a.hidden(a.resolve(existing)):
		return fmt.Errorf("the service is kept out of %s: choose a place outside %s", dir, strings.Join(hiddenDirs, ", "))
	case existing == dir && !a.hasAccess(dir, mayWrite|mayEnter), !a.hasAccess(existing, mayEnter):
		return fmt.Errorf("the account %s may not write in %s: name a new directory, which is made for it", name, dir)
	}
	return nil
}

func (a account) grantRead(ctx context.Context, file string) error {
	return runAll(ctx, a.env, []string{"chown", "root:" + name, a.env.Path(file)}, []string{"chmod", "640", a.env.Path(file)})
}

func (a account) grantWrite(ctx context.Context, path string) error {
	return runAll(ctx, a.env, []string{"chown", "--no-dereference", name + ":" + name, a.env.Path(path)})
}

func (a account) hidden(path string) bool { return layoutOf(a.env).within(path, hiddenDirs...) }

// resolve follows the links in path, or returns it unchanged if that fails.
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

// hasAccess reports whether the account has the permissions want on file, and may enter
// every directory above it. It judges by owners and modes, and checks the path both as
// written and with its links resolved.
func (a account) hasAccess(file string, want fs.FileMode) bool {
	for _, step := range []string{file, a.resolve(file)} {
		if a.hidden(step) {
			return false
		}
		for need := want; step != "/"; step, need = path.Dir(step), mayEnter {
			info, err := os.Stat(a.env.Path(step))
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
