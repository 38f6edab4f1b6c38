package service

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// ExistingConfig returns the service's config file, or "" if there is none. It
// refuses one that an ordinary user could have planted.
func ExistingConfig(env system.Env) (string, error) {
	at := layoutOf(env)
	if !env.Exists(at.config()) {
		return "", nil
	}
	if err := checkTrusted(env, at.configDir, at.config()); err != nil {
		return "", err
	}
	return at.config(), nil
}

// checkTrusted refuses the paths that exist and are not an administrator's. Only
// Windows needs that: any user may create files and folders under ProgramData.
func checkTrusted(env system.Env, paths ...string) error {
	if env.OS != "windows" {
		return nil
	}
	for _, path := range paths {
		if err := checkOwner(env, path); err != nil {
			return fmt.Errorf("%s is not used, as an ordinary user could have planted it (%w): move it away, read it, and give the settings that you trust to \"dnsrelay service install\"", path, err)
		}
	}
	return nil
}

func checkOwner(env system.Env, path string) error {
	info, err := os.Lstat(env.Path(path))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type()&^fs.ModeDir != 0: // a junction too, which may lead to what an administrator owns
		return errors.New("it is a link")
	}
	owner, err := env.OwnerSID(path)
	if err == nil && owner != sidAdministrators && owner != sidSystem {
		return fmt.Errorf("its owner is %s, not Administrators or SYSTEM", owner)
	}
	return err
}
