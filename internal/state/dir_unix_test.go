//go:build unix

package state

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func wantMode(t *testing.T, path string, want fs.FileMode) {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	if got := info.Mode().Perm(); got != want {
		t.Errorf("%s has mode %v, want %v", path, got, want)
	}
}

// The umask belongs to the process, so no test of this package is parallel.
func TestOnlyTheOwnerMayReadWhateverTheUmask(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	defer unix.Umask(unix.Umask(0))
	d := open(t, dir)
	wantMode(t, dir, 0o700)
	must(t, os.WriteFile(d.Path("file"), nil, 0o666))
	for _, umask := range []int{0, 0o777} {
		unix.Umask(umask)
		must(t, d.Replace("file", text("x")))
		wantMode(t, d.Path("file"), 0o600)
	}
}

func TestReadOnlyDirectoryIsUnusable(t *testing.T) {
	if os.Geteuid() == 0 {
		t.Skip("root may write anywhere")
	}
	dir := filepath.Join(t.TempDir(), "state")
	must(t, os.Mkdir(dir, 0o500))
	wantUnusable(t, dir, "permission denied")
	wantUnusable(t, filepath.Join(dir, "below"), "permission denied")
}

func TestDanglingLinkIsUnusable(t *testing.T) {
	link := filepath.Join(t.TempDir(), "state")
	must(t, os.Symlink("unmounted", link))
	wantUnusable(t, link, "leads nowhere")
}

func TestReadDoesNotWaitOnAPipe(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, unix.Mkfifo(d.Path("file"), 0o600))
	if err := d.Read("file", nil); err == nil || !strings.Contains(err.Error(), "regular") {
		t.Errorf("got %v, want a refusal", err)
	}
}
