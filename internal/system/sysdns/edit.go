package sysdns

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// An edit is the change of one file, with all that it takes to reverse it.
type edit struct {
	Path   string          `json:"path"`
	Before system.Snapshot `json:"before"`
	After  []byte          `json:"after"`
	Added  string          `json:"added,omitempty"`   // our part of a file that we share
	NewDir bool            `json:"new_dir,omitempty"` // the directory was missing
	// LiveSearch says that a hook of ours rewrites the file's search domains.
	LiveSearch bool `json:"live_search,omitempty"`
}

func takeSnapshot(env system.Env, name string) (system.Snapshot, error) {
	return env.Snapshot(name, system.MaxFileSize)
}

// planReplace plans to make content the whole of a file. A link is replaced by a file,
// because its target belongs to a program that would overwrite it.
func planReplace(env system.Env, name, content string) (edit, error) {
	before, err := takeSnapshot(env, name)
	return edit{Path: name, Before: before, After: []byte(content), NewDir: !env.Exists(path.Dir(name))}, err
}

// planAppend plans to add lines to a file.
func planAppend(env system.Env, name, lines string) (edit, error) {
	content, err := env.ReadFile(followLinks(env, name))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return edit{}, err
	}
	if len(content) > 0 && !bytes.HasSuffix(content, []byte("\n")) {
		content = append(content, '\n')
	}
	e, err := planReplace(env, name, string(content)+lines)
	e.Added = lines
	return e, err
}

func (e edit) String() string {
	switch {
	case e.Added != "":
		return "add the relay to " + e.Path
	case e.Before.Link != "":
		return fmt.Sprintf("replace the link %s (to %s) with a file", e.Path, e.Before.Link)
	default:
		return "write " + e.Path
	}
}

func (e edit) apply(env system.Env) error {
	if e.Path == dispatcherScript {
		return env.WriteFile(e.Path, e.After, 0o755)
	}
	if e.Before.File {
		return e.Before.Write(env, e.Path, e.After)
	}
	return env.WriteFile(e.Path, e.After, 0o644)
}

// isIntact reports whether what we wrote is still there.
func (e edit) isIntact(env system.Env) bool {
	content, _ := env.ReadFile(e.Path)
	return bytes.Equal(content, e.After) || e.Added != "" && bytes.Contains(content, []byte(e.Added))
}

// undo reverses the edit. If someone else has changed the file since, it leaves the file
// alone and reports that.
func (e edit) undo(env system.Env) (left bool, err error) {
	now, err := takeSnapshot(env, e.Path)
	switch {
	case err != nil:
	case now.SameContent(e.Before):
	case now.File && e.wrote(now.Content):
		err = e.Before.PutBack(env, e.Path)
	case e.Added != "" && bytes.Contains(now.Content, []byte(e.Added)):
		err = now.Write(env, e.Path, bytes.Replace(now.Content, []byte(e.Added), nil, 1))
	default:
		left = true
	}
	if e.NewDir {
		_ = env.Remove(path.Dir(e.Path)) // stays if others use it now
	}
	return left, err
}

// wrote reports whether content is what we wrote, with or without the marker comment. It
// also accepts what a crash leaves of a bind mount that was overwritten but not yet
// truncated, whether by the edit or by its undo.
func (e edit) wrote(content []byte) bool {
	over := func(top, bottom []byte) bool {
		rest, ok := bytes.CutPrefix(content, top)
		return ok && len(bottom) > len(top) && bytes.Equal(rest, bottom[len(top):])
	}
	same := func(text []byte) bool {
		return bytes.Equal(content, text) || e.LiveSearch && withoutSearch(content) == withoutSearch(text)
	}
	return same(e.After) || same(bytes.Replace(e.After, []byte(marker), nil, 1)) ||
		over(e.After, e.Before.Content) || over(e.Before.Content, e.After)
}

// removeOurLines takes our lines out of a file that we wrote and someone has edited since,
// so that the system does not keep using a relay that may be gone. It reports false, and
// changes nothing, if our setting is no longer there. It does the same if resolv.conf has
// lost the marker comment, since the address may then be that of another server that the
// user runs.
func (e edit) removeOurLines(env system.Env, c Change) (bool, error) {
	// The setting is the line that ties the system to the relay.
	var setting, instead string
	ours := slices.DeleteFunc(slices.Collect(strings.Lines(string(e.After))), func(line string) bool {
		return strings.HasPrefix(line, "[") // their lines need the section too
	})
	switch e.Path {
	case resolvConf:
		setting, ours = "nameserver "+c.Relay.String()+"\n", []string{marker}
		for _, server := range c.Servers {
			instead += "nameserver " + server.String() + "\n"
		}
	case resolvedDropIn:
		setting = "DNS=" + c.Relay.String() + "\n"
	case networkManagerDropIn:
		setting = "dns=none\n"
	default:
		return false, nil
	}
	now, err := takeSnapshot(env, e.Path)
	lines := slices.Collect(strings.Lines(string(now.Content)))
	if err != nil || !slices.Contains(lines, setting) || e.Path == resolvConf && !slices.Contains(lines, marker) {
		return false, err
	}
	var text strings.Builder
	for _, line := range lines {
		if line == setting {
			text.WriteString(instead)
		} else if !slices.Contains(ours, line) {
			text.WriteString(line)
		}
	}
	return true, now.Write(env, e.Path, []byte(text.String()))
}
