package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

func newCompletionCommand() *cobra.Command {
	shells := []string{"bash", "zsh", "fish", "powershell"}
	return &cobra.Command{
		Use:   "completion " + strings.Join(shells, "|"),
		Short: "Print a script that completes commands and flags in a shell",
		Example: `  source <(dnsrelay completion bash)
  dnsrelay completion zsh > "${fpath[1]}/_dnsrelay"
  dnsrelay completion fish > ~/.config/fish/completions/dnsrelay.fish
  dnsrelay completion powershell | Out-String | Invoke-Expression`,
		ValidArgs: shells,
		RunE: func(cmd *cobra.Command, args []string) error {
			root, out, shell := cmd.Root(), cmd.OutOrStdout(), strings.Join(args, " ")
			switch shell {
			case "bash":
				return root.GenBashCompletionV2(out, true)
			case "zsh":
				return root.GenZshCompletion(out)
			case "fish":
				return root.GenFishCompletion(out, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(out)
			}
			return usagef("expected one of %s%s", strings.Join(shells, ", "), config.Suggest(shell, shells))
		},
	}
}
