//go:build manual

package main

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/dnsrelay/dnsrelay/cmd/dnsrelay/internal/manpage"
)

// With the tag "manual" the program only writes the man pages and completions of
// a release. No other package can import the commands, and the tag keeps this
// code out of the relay.
func init() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: go run -tags manual ./cmd/dnsrelay DIRECTORY")
		os.Exit(exitUsage)
	}
	for folder, generate := range map[string]func() (files, error){"man": manPages, "completions": completions} {
		if err := writeFolder(filepath.Join(os.Args[1], folder), generate); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(exitFailed)
		}
	}
	os.Exit(0)
}

// files holds contents by file name.
type files map[string][]byte

// writeFolder replaces dir, so that the page of a command that is gone goes too.
func writeFolder(dir string, generate func() (files, error)) error {
	generated, err := generate()
	if err != nil {
		return err
	}
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for name, content := range generated {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

func manPages() (files, error) {
	pages := files{}
	for _, cmd := range manpage.Commands(newRootCommand()) {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = io.WriteString(w, manpage.Render(cmd)) // Close reports a failure
		if err := w.Close(); err != nil {
			return nil, err
		}
		pages[manpage.Name(cmd)+".1.gz"] = packed.Bytes()
	}
	return pages, nil
}

func completions() (files, error) {
	scripts := files{}
	for shell, name := range map[string]string{"bash": "dnsrelay.bash", "zsh": "_dnsrelay", "fish": "dnsrelay.fish", "powershell": "dnsrelay.ps1"} {
		var script bytes.Buffer
		root := newRootCommand()
		root.SetArgs([]string{"completion", shell})
		root.SetOut(&script)
		if err := root.Execute(); err != nil {
			return nil, err
		}
		scripts[name] = script.Bytes()
	}
	return scripts, nil
}
