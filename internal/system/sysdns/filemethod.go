package sysdns

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// A fileMethod is a [Method] that edits files, and reloads the programs that read them.
type fileMethod struct {
	name  string
	owns  func(ctx context.Context, env system.Env, f resolvFile) bool
	edits func(env system.Env, f resolvFile, relay netip.Addr) ([]edit, error)
}

func (m fileMethod) Name() string { return m.name }

func (m fileMethod) Available(ctx context.Context, env system.Env) bool {
	return m.owns(ctx, env, readResolvFile(env, resolvConf))
}

func (m fileMethod) Plan(ctx context.Context, env system.Env, relay netip.Addr) (Change, error) {
	f := readResolvFile(env, resolvConf)
	edits, err := m.edits(env, f, relay)
	if err != nil {
		return Change{}, err
	}
	// Programs reach systemd-resolved through nss-resolve and D-Bus too, whoever owns resolv.conf.
	if resolvedState(ctx, env) == "active" {
		dropIn, err := resolvedEdit(env, m.name, f, relay)
		if err != nil {
			return Change{}, err
		}
		edits = append([]edit{dropIn}, edits...)
	}
	if edits, err = addSearchHook(env, m.name, edits); err != nil {
		return Change{}, err
	}

	c := Change{Servers: f.servers, Search: f.search}
	for _, stub := range localStubs {
		if behind := readResolvFile(env, stub.servers).servers; len(behind) > 0 && len(c.Servers) > 0 && c.Servers[0].IsLoopback() {
			c.Servers = behind
		}
	}
	for _, e := range edits {
		c.Steps = append(c.Steps, e.String())
		for _, command := range startCommands(ctx, env, e.Path) {
			c.Steps = append(c.Steps, "run "+strings.Join(command, " "))
		}
	}
	c.Saved, err = json.Marshal(edits)
	return c, err
}

func (fileMethod) Apply(ctx context.Context, env system.Env, c Change) error {
	edits, err := decodeSaved[[]edit](c)
	if err != nil {
		return err
	}
	for _, e := range edits {
		if err := e.apply(env); err != nil {
			return err
		}
		for _, command := range startCommands(ctx, env, e.Path) {
			if err := runIfAny(ctx, env, command); err != nil {
				return err
			}
		}
	}
	return nil
}

// Undo goes on after an error, to restore as much as it can.
func (fileMethod) Undo(ctx context.Context, env system.Env, c Change) (left []string, err error) {
	edits, err := decodeSaved[[]edit](c)
	if err != nil {
		return nil, err
	}
	for _, e := range slices.Backward(edits) {
		changed, undoErr := e.undo(env)
		var removed bool
		if changed {
			removed, undoErr = e.removeOurLines(env, c)
		}
		if removed {
			left = append(left, e.Path+" was edited by something else: that edit stays, and only dnsrelay's lines were undone.")
		} else if changed {
			left = append(left, e.Path+" was changed by something else, and is left as it is.")
		}
		// Reload even for an unchanged file: an earlier undo may have crashed before its
		// reload.
		err = errors.Join(err, undoErr, runIfAny(ctx, env, stopCommand(ctx, env, e.Path)))
	}
	return left, err
}

func (fileMethod) Check(ctx context.Context, env system.Env, c Change) (problems []string, err error) {
	edits, err := decodeSaved[[]edit](c)
	if err != nil {
		return nil, err
	}
	var stubForwards bool
	for _, e := range edits {
		if e.Path != resolvConf && !e.isIntact(env) { // resolv.conf is checked below, by the server that it names
			problems = append(problems, e.Path+" has been changed or removed.")
		}
		if e.Path == resolvedDropIn && resolvedState(ctx, env) == "active" {
			stubForwards = true
		}
	}
	switch f := readResolvFile(env, resolvConf); {
	case f.asksFirst(c.Relay), f.asksStub() && stubForwards:
	case len(f.servers) == 0:
		problems = append(problems, resolvConf+" names no server.")
	default:
		problems = append(problems, fmt.Sprintf("%s names %s, which does not lead to the relay.", resolvConf, f.servers[0]))
	}
	return problems, nil
}

func runIfAny(ctx context.Context, env system.Env, command []string) (err error) {
	if command != nil {
		_, err = env.Run(ctx, command[0], command[1:]...)
	}
	return err
}
