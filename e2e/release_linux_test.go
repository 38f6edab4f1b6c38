package e2e

import (
	"os"
	"path/filepath"
	"testing"
)

// recordVariable names a release. With it, the tests of the releases write that
// release's golden files, from the binary in E2E_BINARY, and check nothing.
const recordVariable = "E2E_RECORD"

const releasesDir = "testdata/releases"

// record writes a golden file of the release that is being recorded.
func record(t *testing.T, name string, content []byte) {
	t.Helper()
	dir := filepath.Join(releasesDir, os.Getenv(recordVariable))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
		t.Fatal(err)
	}
}

// eachGolden calls check with the golden file of this name from each release that has one.
func eachGolden(t *testing.T, name string, check func(t *testing.T, content []byte)) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(releasesDir, "*", name))
	if len(paths) == 0 {
		t.Fatalf("no release has %s", name)
	}
	for _, path := range paths {
		t.Run(filepath.Base(filepath.Dir(path))+"/"+name, func(t *testing.T) { check(t, fileBytes(t, path)) })
	}
}

func fileBytes(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}
