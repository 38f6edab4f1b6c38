package lists

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/state"
)

const goldenCopy = "testdata/list-v1.bin"

func copyPath(dir *state.Dir) string { return dir.Path(copyName(&resource{location: listURL})) }

func TestASavedCopyIsInForceAtOnceAndRefreshedByItsAge(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s, opts := newSite(t, tagged(`"1"`, "a.example\n")), Options{State: newState(t), Refresh: time.Hour}
		open(t, opts, blocklists(listURL)).start(s.network()).Close()
		for requests := 1; requests <= 2; requests++ {
			pass(40 * time.Minute)
			r := open(t, opts, blocklists(listURL))
			r.wantBlocked("a")
			r.start(s.network())
			if pass(19 * time.Minute); len(s.asked()) != requests {
				t.Fatalf("%d requests before it was due", len(s.asked()))
			}
			if pass(time.Minute); s.asked()[requests].Header.Get("If-None-Match") != `"1"` {
				t.Fatal("the validator was lost")
			}
			r.Close()
		}
	})
}

func TestARemovedCopyIsSavedAgain(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s, opts := newSite(t, tagged(`"1"`, "a.example\n")), Options{State: newState(t), Refresh: time.Hour}
		open(t, opts, blocklists(listURL)).start(s.network())
		must(t, os.Remove(copyPath(opts.State)))
		pass(time.Hour)
		open(t, opts, blocklists(listURL)).wantBlocked("a")
	})
}

func TestTheFirstFormatIsStillReadAndWritten(t *testing.T) {
	golden, err := os.ReadFile(goldenCopy)
	must(t, err)
	dir := newState(t)
	write(t, dir.Path("list-93ec52124814bb409b7772b96c140857.bin"), string(golden))
	open(t, Options{State: dir}, blocklists(listURL)).wantBlocked("ab")

	text, v, err := readCopy(bytes.NewReader(golden))
	must(t, err)
	var again bytes.Buffer
	must(t, writeCopy(&again, text, v))
	if v.ETag != `"1"` || v.LastModified == "" || !bytes.Equal(again.Bytes(), golden) {
		t.Errorf("wrote %q", again.Bytes())
	}
	for i := range golden {
		flipped := bytes.Clone(golden)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, golden[:i]} {
			if _, _, err := readCopy(bytes.NewReader(damaged)); err == nil {
				t.Fatalf("damage at byte %d went unseen", i)
			}
		}
	}
}

func TestADamagedCopyCostsAWarning(t *testing.T) {
	bubble(t, func(t *testing.T) {
		opts := Options{State: newState(t)}
		write(t, copyPath(opts.State), "dnsrelay list 2\n")
		r := open(t, opts, blocklists(listURL))
		r.wantWarnings(1, "version")
		r.start(newSite(t, text("a.example\n")).network()).wantBlocked("a")
		open(t, opts, blocklists(listURL)).wantWarnings(0, "")
	})
}

func TestNothingIsWrittenWhenReadOnlyOrWithoutState(t *testing.T) {
	dir := newState(t)
	t.Setenv("TMPDIR", dir.Path("."))
	t.Chdir(dir.Path("."))
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, text("a.example\n"))
		for _, opts := range []Options{{}, {State: dir, ReadOnly: true}} {
			r := open(t, opts, blocklists(listURL))
			must(t, r.Fetch(t.Context(), s.network()))
			r.wantBlocked("a")
		}
	})
	if files, _ := os.ReadDir("."); len(files) > 0 {
		t.Errorf("wrote %v", files)
	}
}

func TestOnlyCopiesLongOutOfUseArePruned(t *testing.T) {
	bubble(t, func(t *testing.T) {
		dir, old := newState(t), time.Now().Add(-unusedCopyLife-time.Hour)
		unused := dir.Path("list-" + strings.Repeat("0", 32) + ".bin")
		write(t, dir.Path("list-"+strings.Repeat("1", 32)+".bin"), "")
		for _, path := range []string{unused, copyPath(dir), dir.Path("list-mine.bin")} {
			must(t, os.Chtimes(write(t, path, ""), old, old))
		}
		open(t, Options{State: dir}, blocklists(listURL)).start(newSite(t, silence).network()).Close()
		left, _ := filepath.Glob(dir.Path("*"))
		if _, err := os.Stat(unused); err == nil || len(left) != 3 {
			t.Errorf("left %v", left)
		}
	})
}
