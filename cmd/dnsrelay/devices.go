package main

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/rules"
)

func newDevicesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "devices",
		Short: "Show the devices that ask, name one, or give one a bedtime",
		Long: `Show the devices that the running relay knows, and the clients of its config
file. Any --client takes the key, the name or an address of one of them.`,
		Example: `  dnsrelay devices
  dnsrelay devices name 192.168.1.20 tablet
  dnsrelay devices bedtime tablet 21:00 07:00 --days sun-thu`,
		Args: knownCommand,
	}
	cmd.AddCommand(newDevicesNameCommand(), newDevicesBedtimeCommand())
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) error {
		devices, err := relay.Devices(cmd.Context())
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), devicesResult(devices), asJSON)
	})
}

func newDevicesNameCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "name CLIENT NAME",
		Short: "Give a device a name",
		Long:  "Give a device a NAME of up to 64 characters. An empty one removes the name.",
		Example: `  dnsrelay devices name 192.168.1.20 "Kim's tablet"
  dnsrelay devices name "Kim's tablet" ""`,
	}
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		if len(args) != 2 || args[0] == "" {
			return usagef(`expected a CLIENT and a NAME, as in "dnsrelay devices name 192.168.1.20 tablet"`)
		}
		if err := rules.CheckDeviceName(args[1]); err != nil {
			return usageError{err}
		}
		change, err := relay.NameDevice(cmd.Context(), args[0], args[1])
		return printChange(cmd, change, err, asJSON)
	})
}

func newDevicesBedtimeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bedtime CLIENT {FROM TO | off}",
		Short: "Block every name for a device at night",
		Long: `Block every name for CLIENT from FROM to TO, by the relay's local time, or
remove its bedtime. A name that is allowed for that client stays allowed.`,
		Example: `  dnsrelay devices bedtime tablet 21:00 07:00
  dnsrelay devices bedtime tablet 21:00 07:00 --days sun-thu
  dnsrelay devices bedtime tablet off`,
	}
	days := cmd.Flags().String("days", "", "the `DAYS` on which it begins, such as mon-fri or fri,sat (default: all)")
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		var from, to string
		switch {
		case len(args) == 3 && args[0] != "":
			from, to = args[1], args[2]
			if _, err := rules.ParseBedtime(from, to, *days); err != nil {
				return usageError{err}
			}
		case len(args) != 2 || args[0] == "" || args[1] != "off" || *days != "":
			return usagef(`expected a CLIENT and two times or "off", as in "dnsrelay devices bedtime tablet 21:00 07:00"`)
		}
		change, err := relay.SetBedtime(cmd.Context(), args[0], from, to, *days)
		return printChange(cmd, change, err, asJSON)
	})
}

type devicesResult api.Devices

func (r devicesResult) String() string {
	var text lines
	text.addf("%s, and %s in the config file.", count(len(r.Devices), "device", "devices"), count(len(r.Clients), "client", "clients"))
	rows := [][]string{{"KEY", "NAME", "CLIENT", "BEDTIME", "PAUSED UNTIL", "ADDRESSES"}}
	for _, d := range slices.Concat(r.Devices, r.Clients) {
		paused := "-"
		if d.PausedUntil != nil {
			paused = timeOfDay(*d.PausedUntil)
		}
		rows = append(rows, []string{
			d.Key, cmp.Or(d.Name, "-"), cmp.Or(d.ClientName, "-"), describeBedtime(d.Bedtime), paused, cmp.Or(strings.Join(d.Addresses, ", "), "-"),
		})
	}
	if len(rows) > 1 {
		text.addTable(rows)
	}
	return text.String()
}

func describeBedtime(b *api.Bedtime) string {
	if b == nil {
		return "-"
	}
	text := b.From + "-" + b.To
	if len(b.Days) > 0 {
		text += " " + strings.Join(b.Days, ",")
	}
	if b.Active {
		text += " (now)"
	}
	return text
}
