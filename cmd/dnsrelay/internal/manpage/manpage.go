// Package manpage turns the help of a command into a man page.
package manpage

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Name returns the name of the command's page, such as "dnsrelay-service-install".
func Name(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

// Commands returns cmd and all the commands below it that its help shows.
func Commands(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, child := range children(cmd) {
		all = append(all, Commands(child)...)
	}
	return all
}

func children(cmd *cobra.Command) (shown []*cobra.Command) {
	for _, child := range cmd.Commands() {
		if child.IsAvailableCommand() {
			shown = append(shown, child)
		}
	}
	return shown
}

// Render returns the page of cmd in roff, for section 1.
func Render(cmd *cobra.Command) string {
	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()

	var p page
	p.macro(`.TH %s 1 "" %s "User Commands"`, escape(strings.ToUpper(Name(cmd))), cmd.Root().Name())
	p.macro(".nh\n.ad l") // a hyphenated flag cannot be copied
	p.macro(".SH NAME")
	p.text(Name(cmd) + " - " + cmd.Short)
	p.macro(".SH SYNOPSIS")
	if cmd.HasAvailableSubCommands() {
		p.text(cmd.CommandPath() + " COMMAND [flags]")
	} else {
		p.text(cmd.UseLine())
	}
	p.macro(".SH DESCRIPTION")
	p.paragraphs(cmp.Or(cmd.Long, cmd.Short+"."))
	if cmd.HasAvailableSubCommands() {
		p.macro(".SH COMMANDS")
		for _, child := range children(cmd) {
			p.macro(".TP\n.BR %s (1)", escape(Name(child)))
			p.text(child.Short)
		}
	}
	p.macro(".SH OPTIONS")
	cmd.LocalFlags().VisitAll(p.flag)
	cmd.InheritedFlags().VisitAll(p.flag)
	if cmd.HasExample() {
		p.macro(".SH EXAMPLES")
		p.verbatim(cmd.Example)
	}
	if cmd.HasParent() {
		p.macro(".SH SEE ALSO\n.BR %s (1)", escape(Name(cmd.Parent())))
	}
	return p.String()
}

type page struct{ strings.Builder }

var escape = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`).Replace

func (p *page) macro(format string, args ...any) { fmt.Fprintf(p, format+"\n", args...) }

func (p *page) text(text string) {
	for line := range strings.SplitSeq(text, "\n") {
		if strings.HasPrefix(line, ".") {
			p.WriteString(`\&`) // or the line is taken for a macro
		}
		p.WriteString(escape(line) + "\n")
	}
}

func (p *page) verbatim(text string) {
	p.macro(".nf")
	p.text(text)
	p.macro(".fi")
}

// paragraphs lets prose flow, and keeps the shape of anything indented.
func (p *page) paragraphs(text string) {
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		p.macro(".PP")
		if strings.Contains("\n"+paragraph, "\n ") {
			p.verbatim(paragraph)
		} else {
			p.text(paragraph)
		}
	}
}

func (p *page) flag(f *pflag.Flag) {
	if f.Hidden {
		return
	}
	names := "--" + f.Name
	if f.Shorthand != "" {
		names = "-" + f.Shorthand + ", " + names
	}
	value, usage := pflag.UnquoteUsage(f)
	if value != "" {
		value = ` \fI` + escape(value) + `\fR`
	}
	switch f.DefValue {
	case "", "false", "0", "0s", "[]":
	default:
		usage += " (default " + f.DefValue + ")"
	}
	p.macro(".TP\n"+`\fB%s\fR%s`, escape(names), value)
	p.text(usage)
}
