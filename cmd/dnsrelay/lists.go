package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/lists"
)

func newListsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lists",
		Short: "Show, add and remove lists",
		Long: `Show the running relay's tables and lists. HITS are the queries that a list
blocked, and UNIQUE those of them that no other list would have.`,
		Example: `  dnsrelay lists
  dnsrelay lists --catalogue
  dnsrelay lists add hagezi-pro`,
		Args: knownCommand,
	}
	catalogue := cmd.Flags().Bool("catalogue", false, "print the lists that can be given by name; needs no relay")
	settings, asJSON := bindRemote(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *catalogue {
			return printResult(cmd.OutOrStdout(), catalogueResult(inspect.Catalogue()), *asJSON)
		}
		relay, err := connect(cmd, settings)
		if err != nil {
			return err
		}
		all, err := relay.Lists(cmd.Context())
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), listsResult(all), *asJSON)
	}
	cmd.AddCommand(newListsAddCommand(), newListsRemoveCommand())
	return cmd
}

func newListsAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add LIST",
		Short: "Download a list and put it in force for everyone",
		Long: `Have the running relay download LIST, a name of the catalogue or a public https
URL, and put it in force for everyone. It is kept in the relay's --state-dir.`,
		Example: `  dnsrelay lists add hagezi-pro
  dnsrelay lists add --allowlist https://lists.example/allowed.txt`,
		ValidArgsFunction: cobra.FixedCompletions(lists.CatalogueNames(), cobra.ShellCompDirectiveNoFileComp),
	}
	allow := cmd.Flags().Bool("allowlist", false, "add it as a list of names that no list may block")
	return listChangeCommand(cmd, func(relay *admin.Client, list string) (api.Change, error) {
		return relay.AddList(cmd.Context(), list, *allow)
	})
}

func newListsRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove LIST",
		Short:   "Remove a list that was added",
		Long:    `Remove a list that was added, by its URL or the name that "dnsrelay lists" shows.`,
		Example: "  dnsrelay lists remove hagezi-pro",
	}
	return listChangeCommand(cmd, func(relay *admin.Client, list string) (api.Change, error) {
		return relay.RemoveList(cmd.Context(), list)
	})
}

func listChangeCommand(cmd *cobra.Command, change func(relay *admin.Client, list string) (api.Change, error)) *cobra.Command {
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		if len(args) != 1 {
			return usagef(`expected one LIST, as in "dnsrelay lists %s hagezi-pro"`, cmd.Name())
		}
		result, err := change(relay, args[0])
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), changeResult(result), asJSON)
	})
}

type listsResult api.Lists

func (r listsResult) String() string {
	if len(r.Lists) == 0 {
		return "There is no list. \"dnsrelay lists --catalogue\" shows some to add.\n"
	}
	rows := [][]string{{"LIST", "KIND", "FROM", "RULES", "HITS", "UNIQUE", "LOADED", "LAST ERROR"}}
	for _, l := range r.Lists {
		from, loaded := "settings", "not yet"
		if l.Added && r.Saved {
			from = "added"
		} else if l.Added {
			from = "added, until the exit"
		}
		if l.Loaded != nil {
			loaded = roughly(time.Since(*l.Loaded)) + " ago"
		}
		rows = append(rows, []string{l.Name, l.Kind, from, grouped(l.Rules), grouped(l.Hits), grouped(l.UniqueHits), loaded, cmp.Or(l.Error, "-")})
	}
	var text lines
	text.addTable(rows)
	return strings.TrimPrefix(text.String(), "\n")
}

type catalogueResult api.Catalogue

func (r catalogueResult) String() string {
	var text lines
	for _, l := range r.Lists {
		text.addf("%s: %s", l.Name, l.Description)
		text.addf("  %s (%s)", l.URL, l.Licence)
	}
	return text.String()
}
