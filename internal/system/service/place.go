package service

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
)

// place returns the path that the service is to use for the file or directory of the
// setting key. That is path itself, or a planned copy if the service cannot read it.
func (p *plan) place(key, path string) (string, error) {
	switch key {
	case "state-dir":
		if err := p.writeIn(path); err != nil {
			return "", fmt.Errorf("--state-dir: %w; or leave it out, to use %s", err, p.stateDir)
		}
		return path, nil
	case "log-file", "query-log":
		dir, base := p.split(path)
		if err := p.writeIn(dir); err != nil {
			return "", fmt.Errorf("--%s: %w; or name %s", key, err, p.logDir+p.separator+base)
		}
		p.logs = append(p.logs, path)
		return path, nil
	case "network-resolv-conf", "leases": // a copy would never change, and the file may come only with the network
		if p.env.Exists(path) && !p.sandbox.canRead(path) {
			return "", fmt.Errorf("--%s: the service cannot read %s: make it readable by all, outside /home, /root and /tmp", key, path)
		}
		return path, nil
	}
	if info, err := os.Stat(p.env.Path(path)); err != nil {
		return "", fmt.Errorf("%s: %w", key, err)
	} else if !info.Mode().IsRegular() || info.Size() > maxCopySize {
		return "", fmt.Errorf("%s: a service needs a regular file of at most 1 GiB, and %s is not one", key, path)
	}
	if p.sandbox.canRead(path) {
		return path, nil
	}
	if key == "tls-cert" || key == "tls-key" {
		return p.placeCertificate(key, path), nil
	}
	return p.planCopy(path), nil
}

func (p *plan) writeIn(dir string) error {
	if slices.Contains(p.writable, dir) {
		return nil
	}
	if !p.within(dir, p.stateDir, p.logDir) {
		if err := p.sandbox.checkWritable(dir); err != nil {
			return err
		}
	}
	p.writable = append(p.writable, dir)
	return nil
}

// planCopy plans to copy a file into the config directory, and returns a path for it that
// neither an existing file nor another copy has.
func (p *plan) planCopy(from string) string {
	if i := slices.IndexFunc(p.copies, func(c fileCopy) bool { return c.from == from }); i >= 0 {
		return p.copies[i].to
	}
	dir, base := p.split(from)
	to := from
	if dir != p.configDir {
		to = p.configDir + p.separator + base
		for n := 2; p.taken(to, from); n++ {
			to = fmt.Sprintf("%s%s%d-%s", p.configDir, p.separator, n, base)
		}
	}
	p.copies = append(p.copies, fileCopy{from, to})
	return to
}

func (p *plan) taken(to, from string) bool {
	if to == p.config() || slices.ContainsFunc(p.copies, func(c fileCopy) bool { return strings.EqualFold(c.to, to) }) {
		return true
	}
	content, _ := os.ReadFile(p.env.Path(from)) // a failure shows when it is copied
	return p.env.Exists(to) && !p.hasContent(to, content)
}

func (p *plan) hasContent(path string, content []byte) bool {
	present, err := os.ReadFile(p.env.Path(path))
	return err == nil && bytes.Equal(present, content)
}

// placeCertificate plans a copy of a certificate or key that the service cannot read, and
// adds a warning: the program that renews the original will not update the copy.
func (p *plan) placeCertificate(key, path string) string {
	to := p.planCopy(path)
	what := fmt.Sprintf("uses a copy, which no renewal reaches: after each one, write the new file to %s", to)
	if info, err := os.Lstat(p.env.Path(path)); to == path && err == nil && info.Mode()&fs.ModeSymlink == 0 {
		what = "is given access to it: each renewal must do the same"
	}
	p.renewalNotes = append(p.renewalNotes, fmt.Sprintf(
		"warning: the service cannot read --%s %s, so it %s, or clients will be left with an expired certificate", key, path, what))
	return to
}
