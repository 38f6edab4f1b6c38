package links

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/godbus/dbus/v5"
)

const (
	systemBusSocket = "/run/dbus/system_bus_socket"
	properties      = "org.freedesktop.DBus.Properties"
)

// A bus is a connection to the system's D-Bus, made again whenever it has ended.
type bus struct {
	lifetime context.Context
	address  string
	notify   func() // called at each signal, and when the connection ends
	conn     *dbus.Conn
}

func systemBusAddress() string {
	return cmp.Or(os.Getenv("DBUS_SYSTEM_BUS_ADDRESS"), "unix:path="+systemBusSocket)
}

// socket returns the file whose appearance shows that the bus has started.
func (b *bus) socket() string {
	if rest, ok := strings.CutPrefix(b.address, "unix:path="); ok {
		path, _, _ := strings.Cut(rest, ",")
		return path
	}
	return systemBusSocket
}

// running returns the names on the bus, which are none if there is no bus.
func (b *bus) running(ctx context.Context) (names []string, err error) {
	if b.conn == nil || !b.conn.Connected() {
		if err := b.connect(ctx); errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
	}
	err = b.conn.BusObject().CallWithContext(ctx, "org.freedesktop.DBus.ListNames", 0).Store(&names)
	return names, err
}

func (b *bus) connect(ctx context.Context) error {
	conn, err := dbus.Dial(b.address, dbus.WithContext(b.lifetime))
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })() // the handshake takes no context
	if err := subscribe(conn); err != nil {
		_ = conn.Close()
		return err
	}
	signals := make(chan *dbus.Signal, 16)
	conn.Signal(signals)
	go func() {
		for range signals {
			b.notify()
		}
		b.notify()
	}()
	b.conn = conn
	return nil
}

func subscribe(conn *dbus.Conn) error {
	if err := conn.Auth(nil); err != nil {
		return err
	}
	if err := conn.Hello(); err != nil {
		return err
	}
	var err error
	for _, service := range []string{resolvedName, networkManagerName, networkdName} {
		err = errors.Join(err, conn.AddMatchSignal(dbus.WithMatchSender("org.freedesktop.DBus"), dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, service)))
	}
	for _, o := range []object{resolvedManager, dnsManager} {
		err = errors.Join(err, conn.AddMatchSignal(dbus.WithMatchSender(o.service), dbus.WithMatchObjectPath(o.path), dbus.WithMatchInterface(properties)))
	}
	return err
}

// An object is one interface of an object on the bus.
type object struct {
	service string
	path    dbus.ObjectPath
	iface   string
}

// call never starts a service that is not running.
func (b *bus) call(ctx context.Context, o object, method string, args ...any) *dbus.Call {
	return b.conn.Object(o.service, o.path).CallWithContext(ctx, o.iface+"."+method, dbus.FlagNoAutoStart, args...)
}

func property[T any](ctx context.Context, b *bus, o object, name string) (value T, err error) {
	var v dbus.Variant
	if err := b.call(ctx, object{o.service, o.path, properties}, "Get", o.iface, name).Store(&v); err != nil {
		return value, err
	}
	err = v.Store(&value)
	return value, err
}

// isRefusal reports whether a service answered with an error, as opposed to not at all.
func isRefusal(err error) bool {
	e, ok := errors.AsType[dbus.Error](err)
	silences := []string{"NoReply", "Timeout", "ServiceUnknown", "NameHasNoOwner", "Disconnected"}
	return ok && !slices.Contains(silences, strings.TrimPrefix(e.Name, "org.freedesktop.DBus.Error."))
}

// field returns the zero value if the dictionary has none of that type.
func field[T any](dict map[string]dbus.Variant, key string) T {
	value, _ := dict[key].Value().(T)
	return value
}
