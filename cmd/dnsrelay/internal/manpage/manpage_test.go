package manpage

import (
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func sample() (root, leaf *cobra.Command) {
	run := func(*cobra.Command, []string) {}
	leaf = &cobra.Command{
		Use: "install", Short: "Install it", Run: run,
		Long:    "Names under\n.lan stay here.\n\n  a table\n  of two rows",
		Example: `  tool service install --dir 'C:\new'`,
	}
	leaf.Flags().IntP("lines", "n", 20, "`NUMBER` of lines")
	leaf.Flags().Bool("secret", false, "")
	leaf.Flag("secret").Hidden = true
	service := &cobra.Command{Use: "service", Short: "Run as a service"}
	service.PersistentFlags().Bool("dry-run", false, "change nothing")
	service.AddCommand(leaf, &cobra.Command{Use: "secret", Hidden: true, Run: run})
	root = &cobra.Command{Use: "tool", Short: "A tool"}
	root.AddCommand(service)
	return root, leaf
}

func TestEveryShownCommandHasAPage(t *testing.T) {
	root, _ := sample()
	var names []string
	for _, cmd := range Commands(root) {
		names = append(names, Name(cmd))
		if page := Render(cmd); strings.Contains(page, "secret") {
			t.Errorf("a page shows what is hidden:\n%s", page)
		}
	}
	if want := []string{"tool", "tool-service", "tool-service-install"}; !slices.Equal(names, want) {
		t.Errorf("pages = %q, want %q", names, want)
	}
}

func TestHelpStaysTextInThePage(t *testing.T) {
	_, leaf := sample()
	page := Render(leaf)
	for _, want := range []string{
		`tool\-service\-install \- Install it`,
		`\&.lan stay here.`,
		".nf\n  a table\n  of two rows\n.fi",
		`\fB\-n, \-\-lines\fR \fINUMBER\fR` + "\nNUMBER of lines (default 20)",
		`\fB\-\-dry\-run\fR` + "\nchange nothing",
		`  tool service install \-\-dir \(aqC:\enew\(aq`,
		`.BR tool\-service (1)`,
	} {
		if !strings.Contains(page, "\n"+want+"\n") {
			t.Errorf("no line %q in:\n%s", want, page)
		}
	}
}
