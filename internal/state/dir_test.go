package state

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string) *Dir {
	t.Helper()
	d, err := Open(path)
	must(t, err)
	return d
}

func text(s string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, s)
		return err
	}
}

func wantContent(t *testing.T, d *Dir, name, want string) {
	t.Helper()
	must(t, d.Read(name, func(r io.Reader) error {
		got, err := io.ReadAll(r)
		if string(got) != want {
			t.Errorf("%s holds %.20q, want %q", name, got, want)
		}
		return err
	}))
}

func wantFiles(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, want) {
		t.Errorf("the directory holds %q, want %q", got, want)
	}
}

func wantUnusable(t *testing.T, path, cause string) {
	t.Helper()
	_, openErr := Open(path)
	for _, err := range []error{Check(path), openErr} {
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), "--state-dir") {
			t.Errorf("%q: got %v, want an error with the flag and %q", path, err, cause)
		}
	}
}

func TestCheckWritesNothing(t *testing.T) {
	root := t.TempDir()
	must(t, Check(root))
	must(t, Check(filepath.Join(root, "a", "b")))
	wantFiles(t, root)
}

func TestUnusablePathNamesTheCause(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	wantUnusable(t, file, "is not a directory")
	wantUnusable(t, filepath.Join(file, "below"), "is not a directory")
	wantUnusable(t, "", "empty")
}

func TestOpenRemovesOnlyItsOwnLeftovers(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "odd[name")
	must(t, open(t, dir).Replace("kept", text("old")))
	must(t, os.WriteFile(filepath.Join(dir, "theirs.tmp"), nil, 0o600))
	leftover, err := os.CreateTemp(dir, ".dnsrelay-*.tmp")
	must(t, err)
	must(t, leftover.Close())

	wantContent(t, open(t, dir), "kept", "old")
	wantFiles(t, dir, "kept", "theirs.tmp")
}

func TestReplaceIsWholeOrNothing(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, d.Replace("file", text("old")))

	broken := errors.New("broken")
	err := d.Replace("file", func(w io.Writer) error {
		must(t, text(strings.Repeat("x", 2*bufferSize))(w))
		wantContent(t, d, "file", "old")
		return broken
	})
	if !errors.Is(err, broken) {
		t.Errorf("got %v, want the writer's error", err)
	}
	wantContent(t, d, "file", "old")
	wantFiles(t, d.path, "file")

	must(t, d.Replace("file", text("new")))
	wantContent(t, d, "file", "new")
	wantFiles(t, d.path, "file")
}

func TestRemovedDirectoryComesBack(t *testing.T) {
	d := open(t, filepath.Join(t.TempDir(), "state"))
	must(t, os.Remove(d.path))
	if err := d.Read("file", nil); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v, want fs.ErrNotExist", err)
	}
	must(t, d.Replace("file", text("new")))
	wantContent(t, d, "file", "new")
}

func TestNamesStayInTheDirectory(t *testing.T) {
	root := t.TempDir()
	d := open(t, filepath.Join(root, "state"))
	for _, name := range []string{"", ".", "..", "../out", "a/b", filepath.Join(root, "out")} {
		for _, err := range []error{d.Replace(name, text("x")), d.Read(name, nil)} {
			if err == nil || !strings.Contains(err.Error(), "plain file name") {
				t.Errorf("%q: got %v, want a refusal", name, err)
			}
		}
	}
	wantFiles(t, root, "state")
}
