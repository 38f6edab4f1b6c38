package system

import (
	"cmp"
	"errors"
	"io/fs"

	"golang.org/x/sys/windows"
)

func platform() Env {
	dir, _ := windows.GetSystemDirectory() // empty after an error
	return Env{
		Privileged: windows.GetCurrentProcessToken().IsElevated(),
		SystemDir:  cmp.Or(dir, `C:\Windows\System32`),
		OwnerSID:   ownerSID,
	}
}

func ownerSID(path string) (string, error) {
	descriptor, err := windows.GetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.OWNER_SECURITY_INFORMATION)
	if err != nil {
		return "", err
	}
	if descriptor != nil {
		if owner, _, err := descriptor.Owner(); err == nil && owner != nil {
			return owner.String(), nil
		}
	}
	return "", errors.New("it has no owner")
}

// UnixOwner returns the user and group of a file, which are 0 on Windows.
func UnixOwner(fs.FileInfo) (uid, gid int) { return 0, 0 }
