package lists

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"
)

const promptly = 2 * time.Second

func TestAChangedFileTakesEffectPromptly(t *testing.T) {
	const next = "b.example\nc.example\n"
	swap := func(t *testing.T, target, link string) {
		must(t, os.Symlink(target, link+".new"))
		must(t, os.Rename(link+".new", link))
	}
	for name, change := range map[string]func(t *testing.T, dir, file string){
		"in place": func(t *testing.T, _, file string) { write(t, file, next) },
		"by rename": func(t *testing.T, _, file string) {
			must(t, os.Rename(newFile(t, next), file))
		},
		"deleted and created": func(t *testing.T, _, file string) {
			must(t, os.Remove(file))
			pass(700 * time.Millisecond)
			write(t, file, next)
		},
		"link to the file": func(t *testing.T, dir, _ string) { swap(t, newFile(t, next), filepath.Join(dir, "list")) },
		"link to a directory above": func(t *testing.T, dir, _ string) {
			swap(t, filepath.Dir(newFile(t, next)), filepath.Join(dir, "data"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				dir, file := t.TempDir(), newFile(t, "a.example\n")
				if err := os.Symlink(filepath.Dir(file), filepath.Join(dir, "data")); err != nil || runtime.GOOS == "windows" {
					t.Skip("needs symlinks that can be swapped")
				}
				must(t, os.Symlink("data/list.txt", filepath.Join(dir, "list")))
				r := open(t, Options{}, blocklists(filepath.Join(dir, "list"))).start(Network{})
				r.wantBlocked("a")
				change(t, dir, file)
				pass(promptly)
				r.wantBlocked("bc")
				r.wantWarnings(0, "loaded the blocklist")
			})
		})
	}
}

func TestAChangeBeforeStartIsSeenEvenWithTheSameStamp(t *testing.T) {
	bubble(t, func(t *testing.T) {
		file, now := newFile(t, "a.example\n"), time.Now()
		must(t, os.Chtimes(file, now, now))
		r := open(t, Options{}, blocklists(file))
		must(t, os.Chtimes(write(t, file, "b.example\n"), now, now))
		r.start(Network{})
		pass(promptly)
		r.wantBlocked("b")
	})
}

func TestTruncatingAndRewritingLeavesNoGap(t *testing.T) {
	bubble(t, func(t *testing.T) {
		file := newFile(t, "a.example\nb.example\nc.example\n")
		r := open(t, Options{}, blocklists(file)).start(Network{})
		for _, step := range []string{"", "a.example\n", "a.example\nb.example\n"} {
			write(t, file, step)
			pass(900 * time.Millisecond)
			r.wantBlocked("abc")
		}
		write(t, file, "a.example\nb.example\nc.example\nd.example\n")
		pass(promptly)
		r.wantBlocked("abcd")
		write(t, file, "")
		pass(promptly)
		r.wantBlocked("")
	})
}

func TestASlowWriterIsWaitedFor(t *testing.T) {
	bubble(t, func(t *testing.T) {
		file := newFile(t, "a.example\nb.example\n")
		r := open(t, Options{}, blocklists(file)).start(Network{})
		writer, err := os.Create(file)
		must(t, err)
		defer writer.Close()
		if !beingWritten(file) {
			t.Skip("this system does not tell who is writing")
		}
		for _, line := range []string{"", "c.example\nd.example\ne.example\n", "a.example\n"} {
			fmt.Fprint(writer, line)
			pass(20 * time.Second)
			r.wantBlocked("ab")
		}
		writer.Close()
		pass(promptly)
		r.wantBlocked("acde")
	})
}

func TestAFileThatKeepsGrowingTakesEffect(t *testing.T) {
	bubble(t, func(t *testing.T) {
		file := newFile(t, "a.example\n")
		r := open(t, Options{}, blocklists(file)).start(Network{})
		writer, err := os.OpenFile(file, os.O_WRONLY|os.O_APPEND, 0)
		must(t, err)
		defer writer.Close()
		for range 20 {
			fmt.Fprintln(writer, "b.example")
			pass(promptly / 20)
		}
		r.wantBlocked("ab")
		if beingWritten(file) {
			fmt.Fprint(writer, "c.example") // the start of c.example.org
			pass(promptly)
			r.wantBlocked("ab")
		}
	})
}

func TestABrokenOrMissingFileKeepsItsRulesAndHoldsUpNoOther(t *testing.T) {
	bubble(t, func(t *testing.T) {
		broken, missing, good := newFile(t, "a.example\n"), newFile(t, "b.example\n"), newFile(t, "c.example\n")
		r := open(t, Options{}, blocklists(broken, missing, good)).start(Network{})
		write(t, broken, "<html><body>Oops</body></html>\n")
		must(t, os.Remove(missing))
		write(t, good, "d.example\n\n")
		pass(promptly)
		r.wantBlocked("abd")
		pass(time.Minute)
		r.wantWarnings(2, "old rules stay")
		if s := r.Status(); s[0].Err == nil || s[1].Err == nil || s[2].Err != nil || s[0].Report.Rules != 1 {
			t.Fatalf("status %+v", s)
		}
		write(t, broken, "e.example\n")
		write(t, missing, "b.example\n")
		pass(promptly)
		r.wantBlocked("bde")
		if s := r.Status(); s[0].Err != nil || s[1].Err != nil {
			t.Fatalf("status %+v", s)
		}
	})
}

func TestOnlyTheSetsOfAChangedSourceAreRebuiltAndTheOldTrieIsLetGo(t *testing.T) {
	bubble(t, func(t *testing.T) {
		shared, own := newFile(t, "a.example\n"), newFile(t, "b.example\n")
		r := open(t, Options{}, blocklists(shared, own, own), blocklists(shared), nil).start(Network{})
		replaced, kept := weak.Make(r.Tries()[nth(0)]), r.Tries()[nth(1)]
		write(t, own, "c.example\n\n")
		write(t, shared, "a.example\n")
		pass(time.Minute)
		r.wantBlocked("ac")
		if tries := r.Tries(); tries[nth(1)] != kept || tries[nth(2)] != nil || len(r.handed()) != 1 || len(r.Status()) != 2 {
			t.Errorf("tries %v after %d changes", tries, len(r.handed()))
		}
		if runtime.GC(); replaced.Value() != nil {
			t.Error("the old trie is still referred to")
		}
	})
}

func TestAPipeIsReadOnce(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs /dev/fd")
	}
	bubble(t, func(t *testing.T) {
		out, in, err := os.Pipe()
		must(t, err)
		defer out.Close()
		fmt.Fprintln(in, "a.example")
		in.Close()
		pipe, file := fmt.Sprintf("/dev/fd/%d", out.Fd()), newFile(t, "b.example\n")
		sets := [][]Source{blocklists(pipe, file), {{Kind: Names, Location: pipe}}}
		r := open(t, Options{}, sets...).start(Network{})
		if suffix, _ := r.Tries()[nth(1)].Listed(wireName("a.example")); suffix == nil {
			t.Error("the second kind did not get the text")
		}
		write(t, file, "c.example\n\n")
		pass(promptly)
		r.wantBlocked("ac")
		r.wantWarnings(0, "")
		open(t, Options{Previous: r.Keeper}, sets...).wantBlocked("ac")
	})
}

func TestOpenNamesTheSourceThatStopsIt(t *testing.T) {
	dir := t.TempDir()
	for _, location := range []string{filepath.Join(dir, "absent"), dir, newFile(t, "<html>\n"), "https://u:secret@host:port/", "http:///secret"} {
		source := Source{Kind: Blocklist, Location: location}
		_, err := Open([]Set{{Sources: []Source{source}}}, Options{})
		e, ok := errors.AsType[*Error](err)
		if !ok || e.Source != source || strings.Count(err.Error(), source.Name()) != 1 || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", location, err)
		}
	}
}
