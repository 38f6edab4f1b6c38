package links

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

func TestWatchFollowsAFile(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("symbolic links need a privilege")
	}
	dir := t.TempDir()
	path, target := filepath.Join(dir, "a/b/resolv.conf"), filepath.Join(dir, "c/target")
	await := watch(t, Options{ResolvConf: path})
	missing := func(s Snapshot) bool { return len(s.Links) == 0 && len(s.Problems) == 1 }
	await(missing)

	write(t, path, "nameserver 127.0.0.2")
	await(says("127.0.0.2"))
	write(t, path, "nameserver 127.0.0.3")
	await(says("127.0.0.3"))
	write(t, path+".new", "nameserver 127.0.0.4")
	must(t, os.Rename(path+".new", path))
	await(says("127.0.0.4"))

	must(t, os.Symlink("../../c/target", path+".new"))
	must(t, os.Rename(path+".new", path))
	await(missing)
	write(t, target, "nameserver 127.0.0.5")
	await(says("127.0.0.5"))
	must(t, os.RemoveAll(filepath.Dir(target)))
	await(missing)
	write(t, target, "nameserver 127.0.0.6")
	await(says("127.0.0.6"))
}

func TestFollowReadsOnlyAfterEvents(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	write(t, path, "nameserver 192.0.2.1")
	synctest.Test(t, func(t *testing.T) {
		reads, changes, events := make(chan struct{}, 100), make(chan Snapshot, 100), make(chan struct{}, 1)
		m := machine{source: namedFile(path), interfaces: func() (interfaces, error) {
			reads <- struct{}{}
			return laptop(), nil
		}}
		go m.follow(t.Context(), events, func() error { return nil }, func(s Snapshot) { changes <- s })
		time.Sleep(time.Hour)
		if len(reads) != 1 {
			t.Errorf("an idle watcher read %d times", len(reads))
		}
		for range 70 { // events that never pause, for just over two of maxDelay
			events <- struct{}{}
			time.Sleep(17 * time.Millisecond)
		}
		if len(reads) != 3 || len(changes) != 1 {
			t.Errorf("got %d readings and %d changes, want 3 and 1", len(reads), len(changes))
		}
	})
}
