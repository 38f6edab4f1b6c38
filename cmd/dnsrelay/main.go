// Command dnsrelay is a DNS forwarder with encrypted upstreams, a cache and
// local tables. Run "dnsrelay --help" for its commands.
package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	_ "time/tzdata" // schedules go by TZ, also in a container that has no zone files

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	cmd, err := newRootCommand().ExecuteC()
	if err == nil {
		return
	}
	err = withFlagHint(cmd, os.Args[1:], err)
	_, misused := errors.AsType[usageError](err)
	if misused {
		err = config.Conceal(err, os.Args[1:]...)
	}
	stderr := logging.AtLevel(os.Stderr, slog.LevelError)
	fmt.Fprintln(stderr, "dnsrelay:", logging.Printable(err.Error()))
	if misused {
		fmt.Fprintf(stderr, "Run \"%s --help\" for usage.\n", cmd.CommandPath())
		os.Exit(exitUsage)
	}
	if _, ok := errors.AsType[*config.Error](err); ok {
		os.Exit(exitUsage)
	}
	os.Exit(exitFailed)
}

func newRootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "dnsrelay",
		Short: "A DNS forwarder with encrypted upstreams, a cache and local tables",
		Example: `  dnsrelay serve --doh cloudflare-dns.com
  dnsrelay serve --upstream 114.114.114.114 --hosts hosts.txt
  dnsrelay query example.com`,
		Args:          knownCommand,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	// Not cobra's own flag, whose text takes a template to change. Any use of
	// text/template makes the linker keep every exported method of every type.
	wantsVersion := root.Flags().Bool("version", false, "print the version")
	root.RunE = func(cmd *cobra.Command, args []string) error {
		if *wantsVersion {
			return printVersion(cmd, args)
		}
		return cmd.Help()
	}
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return usageError{err} })
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
		}
		root.AddCommand(commands...)
	}
	group("Set up and run", newServeCommand(), newCheckCommand(), newServiceCommand(), newSystemDNSCommand())
	group("Block and allow", newListsCommand(), newBlockCommand(), newAllowCommand(), newRulesCommand(),
		newPauseCommand(), newResumeCommand(), newDevicesCommand())
	group("Watch and steer", newStatusCommand(), newLogCommand(), newHistoryCommand(), newReloadCommand(), newFlushCommand())
	group("Find a fault", newDoctorCommand(), newQueryCommand(), newExplainCommand(), newPortalCommand())
	root.AddCommand(newVersionCommand(), newCompletionCommand())
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Args = knownTopic
	}
	return root
}
