package certs

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func issue(name string) (cert, key []byte) { return dnstest.EncodePEM(dnstest.DefaultCA().Issue(name)) }

func issueFor(name string, from, to time.Duration) (cert, key []byte) {
	return dnstest.EncodePEM(dnstest.DefaultCA().IssueBetween(time.Now().Add(from), time.Now().Add(to), name))
}

func write(t testing.TB, path string, content []byte) {
	t.Helper()
	must(t, os.WriteFile(path, content, 0o600))
}

func filesOf(t testing.TB, cert, key []byte) Files {
	dir := t.TempDir()
	f := Files{filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	write(t, f.Cert, cert)
	write(t, f.Key, key)
	return f
}

type fixture struct {
	*Keeper
	logged bytes.Buffer
}

func open(t testing.TB, files Files) *fixture {
	f := new(fixture)
	var err error
	f.Keeper, err = openKeeper(files, slog.New(slog.NewTextHandler(&f.logged, nil)))
	must(t, err)
	return f
}

// want must run in a synctest bubble, where a slow disk cannot use up refreshWait.
func (f *fixture) want(t *testing.T, name string, warnings int) {
	t.Helper()
	for range 3 {
		cert, err := f.Certificate(&tls.ClientHelloInfo{})
		must(t, err)
		if got := cert.Leaf.DNSNames[0]; got != name {
			t.Fatalf("serving %s, want %s", got, name)
		}
	}
	if got := strings.Count(f.logged.String(), "WARN"); got != warnings {
		t.Fatalf("%d warnings, want %d:\n%s", got, warnings, &f.logged)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	cert, key := issue("a.test")
	_, otherKey := issue("b.test")
	block := func(kind string, headers map[string]string) []byte {
		return pem.EncodeToMemory(&pem.Block{Type: kind, Headers: headers, Bytes: []byte("x")})
	}
	for _, c := range []struct {
		want  string
		files Files
	}{
		{"does not match", filesOf(t, cert, otherKey)},
		{"must be the server's own", filesOf(t, slices.Concat(dnstest.DefaultCA().PEM(), cert), key)},
		{"swapped", filesOf(t, key, cert)},
		{"passphrase", filesOf(t, cert, block("ENCRYPTED PRIVATE KEY", nil))},
		{"passphrase", filesOf(t, cert, block("RSA PRIVATE KEY", map[string]string{"Proc-Type": "4,ENCRYPTED"}))},
		{"holds no certificate", filesOf(t, nil, nil)},
		{"holds no private key", filesOf(t, cert, cert)},
		{"cut short", filesOf(t, slices.Concat(cert, cert[:100]), key)},
		{"certificate 2 in", filesOf(t, slices.Concat(cert, block("CERTIFICATE", nil)), key)},
		{"cannot use the key", filesOf(t, cert, block("PRIVATE KEY", nil))},
		{"limit of 256 KiB", filesOf(t, make([]byte, maxFileSize+1), key)},
		{"not a regular file", Files{t.TempDir(), t.TempDir()}},
	} {
		if _, err := openKeeper(c.files, nil); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestOneFileMayHoldBoth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cert, key := issue("a.test")
		both := slices.Concat([]byte("\ufeff"), key, cert)
		path := filesOf(t, bytes.ReplaceAll(both, []byte("\n"), []byte("\r\n")), nil).Cert
		open(t, Files{path, path}).want(t, "a.test", 0)
	})
}

func TestARenewalIsServedOnceBothFilesAreThere(t *testing.T) {
	for name, put := range map[string]func(*testing.T, string, []byte){
		"in place with the old time": func(t *testing.T, path string, content []byte) {
			info, err := os.Stat(path)
			must(t, err)
			write(t, path, content)
			must(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
		},
		"rename": func(t *testing.T, path string, content []byte) {
			write(t, path+".new", content)
			must(t, os.Rename(path+".new", path))
		},
		"symlink": func(t *testing.T, path string, content []byte) {
			if err := os.Symlink(filesOf(t, content, nil).Cert, path+".new"); err != nil {
				dnstest.Unavailable(t, "no symbolic links: %v", err)
			}
			must(t, os.Rename(path+".new", path))
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cert, key := issue("a.test")
				f := open(t, filesOf(t, cert, key))
				cert, key = issue("b.test")
				put(t, f.files.Cert, cert)
				f.want(t, "a.test", 1)
				put(t, f.files.Key, key)
				f.want(t, "b.test", 1)
				cert, key = issue("c.test")
				put(t, f.files.Key, key)
				f.want(t, "b.test", 2)
				put(t, f.files.Cert, cert)
				f.want(t, "c.test", 2)
			})
		})
	}
}

func TestAMissingFileKeepsTheOldPair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cert, key := issue("a.test")
		f := open(t, filesOf(t, cert, key))
		must(t, os.Remove(f.files.Key))
		f.want(t, "a.test", 1)
	})
}

func TestARenewalWaitsUntilItIsValidAndExpiryIsLoggedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cert, key := issue("a.test")
		f := open(t, filesOf(t, cert, key))
		cert, key = issueFor("b.test", time.Hour, 3*time.Hour)
		write(t, f.files.Cert, cert)
		write(t, f.files.Key, key)
		f.want(t, "a.test", 1)
		time.Sleep(2 * time.Hour)
		f.want(t, "b.test", 1)
		time.Sleep(2 * time.Hour)
		f.want(t, "b.test", 2)
		if warning := open(t, f.files).Warning(); !strings.Contains(warning, "expired") {
			t.Errorf("the warning at a start is %q", warning)
		}
	})
}

func BenchmarkCertificate(b *testing.B) {
	cert, key := issue("a.test")
	f := open(b, filesOf(b, cert, key))
	for b.Loop() {
		_, _ = f.Certificate(nil)
	}
}
