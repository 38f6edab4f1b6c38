package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// write and remove change a file so that it can be rolled back.
func (p *plan) write(path string, content []byte, mode fs.FileMode) error {
	if err := p.save(path); err != nil {
		return err
	}
	return p.env.WriteFile(path, content, mode)
}

func (p *plan) remove(path string) error {
	if err := p.save(path); err != nil {
		return err
	}
	return p.env.Remove(path)
}

func (p *plan) writeFiles(ctx context.Context) error {
	for _, dir := range p.writable {
		if p.env.Exists(dir) {
			continue
		}
		if err := p.env.MakeDirs(dir, 0o700); err != nil {
			return err
		}
		if err := p.sandbox.grantWrite(ctx, dir); err != nil {
			return err
		}
	}
	for _, log := range p.logs { // an earlier run by root may have left one
		if info, err := os.Lstat(p.env.Path(log)); err == nil && info.Mode().IsRegular() {
			if err := p.sandbox.grantWrite(ctx, log); err != nil {
				return err
			}
		}
	}
	for _, c := range p.copies {
		if err := p.copy(c, privateMode); err != nil {
			return err
		}
		if err := p.sandbox.grantRead(ctx, c.to); err != nil {
			return err
		}
		if c.from != c.to {
			p.notef("the service cannot read %s, so it uses a copy: from now on, edit %s", c.from, c.to)
		}
	}
	p.notes = append(p.notes, p.renewalNotes...)
	return nil
}

func (p *plan) copy(c fileCopy, mode fs.FileMode) error {
	content, err := os.ReadFile(p.env.Path(c.from))
	if err != nil {
		return err
	}
	return p.write(c.to, content, mode)
}

func (p *plan) placeProgram(ctx context.Context) error {
	if p.sandbox.canRun(p.program) {
		return nil
	}
	if p.env.OS == "windows" { // which does not replace a running program
		if err := p.stop(ctx); err != nil {
			return err
		}
	}
	if err := p.copy(fileCopy{p.program, p.binary}, programMode); err != nil {
		return err
	}
	p.program = p.binary
	p.notef("copied the program to %s", p.binary)
	return nil
}

// replace writes a file, and first backs up its old content as .bak, .bak2 and so on.
func (p *plan) replace(path string, content []byte, mode fs.FileMode) error {
	old, err := p.env.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err == nil && !bytes.Equal(old, content) {
		backup := path + ".bak"
		for n := 2; p.env.Exists(backup) && !p.hasContent(backup, old); n++ {
			backup = fmt.Sprintf("%s.bak%d", path, n)
		}
		if err := p.write(backup, old, privateMode); err != nil {
			return err
		}
		p.notef("kept the previous %s as %s", path, backup)
	}
	return p.write(path, content, mode)
}
