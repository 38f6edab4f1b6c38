package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/netx/duration"
)

const longestRule = 365 * duration.Day

// A RuleBackend is the part of a [Backend] that keeps people's rules. It reads names and
// clients as they were typed. Where a client is optional, the empty one is everyone.
type RuleBackend interface {
	ListRules() api.Rules
	// AddRule makes a rule that lasts for d, or for good if that is 0.
	AddRule(allow bool, name, client string, d time.Duration) (api.Change, error)
	RemoveRule(name, client string) (api.Change, error)
	// PauseClient ends the client's pause if d is 0.
	PauseClient(client string, d time.Duration) (api.Blocking, error)

	ListDevices() api.Devices
	// NameDevice removes the name if it is empty.
	NameDevice(client, name string) (api.Change, error)
	// SetBedtime removes the bedtime if from, to and days are empty.
	SetBedtime(client, from, to, days string) (api.Change, error)
}

// A StorageError is the error of a sound request whose change could not be saved.
type StorageError struct{ Err error }

func (e StorageError) Error() string { return e.Err.Error() }
func (e StorageError) Unwrap() error { return e.Err }

// ParseRuleDuration reads how long a rule is to last.
func ParseRuleDuration(text string) (time.Duration, error) {
	return parseDuration(text, longestRule, "a timed rule lasts from 1s to 365d")
}

var errNoClient = errors.New("client is missing, as in ?client=192.168.1.20")

// respond writes result, unless there is an error to return.
func respond[T any](w http.ResponseWriter, result T, err error) error {
	if err == nil {
		writeJSON(w, http.StatusOK, result)
	}
	return err
}

func (s *Server) listRules(w http.ResponseWriter, _ *http.Request, _ url.Values) error {
	return respond(w, s.opts.Backend.ListRules(), nil)
}

func (s *Server) addRule(allow bool) endpoint {
	return func(w http.ResponseWriter, _ *http.Request, params url.Values) (err error) {
		var d time.Duration
		if text := params.Get("for"); text != "" {
			if d, err = ParseRuleDuration(text); err != nil {
				return fmt.Errorf("for: %w", err)
			}
		}
		change, err := s.opts.Backend.AddRule(allow, params.Get("name"), params.Get("client"), d)
		return respond(w, change, err)
	}
}

func (s *Server) removeRule(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	change, err := s.opts.Backend.RemoveRule(params.Get("name"), params.Get("client"))
	return respond(w, change, err)
}

func (s *Server) pauseClient(w http.ResponseWriter, client string, d time.Duration) error {
	blocking, err := s.opts.Backend.PauseClient(client, d)
	return respond(w, blocking, err)
}

func (s *Server) listDevices(w http.ResponseWriter, _ *http.Request, _ url.Values) error {
	return respond(w, s.opts.Backend.ListDevices(), nil)
}

func (s *Server) nameDevice(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	if params.Get("client") == "" {
		return errNoClient
	}
	if !params.Has("name") {
		return errors.New("name is missing; give an empty one to remove the name")
	}
	change, err := s.opts.Backend.NameDevice(params.Get("client"), params.Get("name"))
	return respond(w, change, err)
}

func (s *Server) setBedtime(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	if params.Get("client") == "" {
		return errNoClient
	}
	change, err := s.opts.Backend.SetBedtime(params.Get("client"), params.Get("from"), params.Get("to"), params.Get("days"))
	return respond(w, change, err)
}

// Rules returns the rules that people have made.
func (c *Client) Rules(ctx context.Context) (api.Rules, error) {
	return call[api.Rules](ctx, c, callTimeout, http.MethodGet, "rules", nil)
}

// AddRule makes a rule whose action is "allow" or "block". The rest is as for [RuleBackend].
func (c *Client) AddRule(ctx context.Context, action, name, client string, d time.Duration) (api.Change, error) {
	params := url.Values{"name": {name}, "client": {client}}
	if d != 0 {
		params.Set("for", d.String())
	}
	return call[api.Change](ctx, c, callTimeout, http.MethodPost, action, params)
}

// RemoveRule removes the rules for a name and a client, which is empty for everyone's.
func (c *Client) RemoveRule(ctx context.Context, name, client string) (api.Change, error) {
	return call[api.Change](ctx, c, callTimeout, http.MethodPost, "rules/remove", url.Values{"name": {name}, "client": {client}})
}

// PauseClient stops blocking for one client, for d.
func (c *Client) PauseClient(ctx context.Context, client string, d time.Duration) (api.Blocking, error) {
	return call[api.Blocking](ctx, c, callTimeout, http.MethodPost, "pause", url.Values{"duration": {d.String()}, "client": {client}})
}

// ResumeClient ends one client's pause.
func (c *Client) ResumeClient(ctx context.Context, client string) (api.Blocking, error) {
	return call[api.Blocking](ctx, c, callTimeout, http.MethodPost, "resume", url.Values{"client": {client}})
}

// Devices returns all that a rule can be for.
func (c *Client) Devices(ctx context.Context) (api.Devices, error) {
	return call[api.Devices](ctx, c, callTimeout, http.MethodGet, "devices", nil)
}

// NameDevice gives a device a name, or removes it if that is empty.
func (c *Client) NameDevice(ctx context.Context, client, name string) (api.Change, error) {
	return call[api.Change](ctx, c, callTimeout, http.MethodPost, "devices/name", url.Values{"client": {client}, "name": {name}})
}

// SetBedtime gives a client a bedtime, or removes it if from, to and days are empty.
func (c *Client) SetBedtime(ctx context.Context, client, from, to, days string) (api.Change, error) {
	params := url.Values{"client": {client}, "from": {from}, "to": {to}, "days": {days}}
	return call[api.Change](ctx, c, callTimeout, http.MethodPost, "devices/bedtime", params)
}
