package e2e

import (
	"bytes"
	"os"
	"testing"
)

// A template calls methods by name, so the linker would keep every exported
// method of every type: half as much again, and some of it resident.
func TestBinaryExecutesNoTemplate(t *testing.T) {
	t.Parallel()
	program, err := os.ReadFile(binary(t))
	if err != nil {
		t.Fatal(err)
	}
	if bytes.Contains(program, []byte("text/template.(*state).evalField")) {
		t.Error("text/template is linked in; go build -ldflags=-dumpdep shows what needs it")
	}
}
