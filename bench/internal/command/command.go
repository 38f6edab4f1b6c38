// Package command is what the benchmarks' main functions share: the -binary
// flag, a scratch directory, interrupts and the exit status.
package command

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

// A Command is a benchmark whose own flags are defined already.
type Command struct {
	Name string
	// NeedsLinux, if set, is the reason why it runs nowhere else.
	NeedsLinux string
	// TakesArgs lets arguments follow the flags.
	TakesArgs bool
	// Validate checks the parsed flags.
	Validate func() error
	// Run gets a directory that is removed afterwards, and the relay's binary.
	Run func(ctx context.Context, dir, binary string) error
}

// Main parses the flags and runs c. It exits with 2 on bad usage, and with 1 if c fails.
func (c Command) Main() {
	binary := flag.String("binary", "", "the `path` of the relay to run, instead of building one")
	flag.Parse()
	c.exitOn(c.validate(), exitUsage)
	c.exitOn(c.run(*binary), exitFailed)
}

func (c Command) exitOn(err error, status int) {
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", c.Name, err)
		os.Exit(status)
	}
}

func (c Command) validate() error {
	switch {
	case c.NeedsLinux != "" && runtime.GOOS != "linux":
		return fmt.Errorf("%s, so this runs only on Linux", c.NeedsLinux)
	case !c.TakesArgs && flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", flag.Arg(0))
	}
	return c.Validate()
}

func (c Command) run(binary string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "dnsrelay-"+c.Name+"-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if binary, err = relayproc.Build(ctx, dir, binary); err == nil {
		err = c.Run(ctx, dir, binary)
	}
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return err
}
