package rediscache

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

const (
	maxURLSize   = 4096
	redisPort    = "6379"
	sentinelPort = "26379"
)

// No error quotes the URL, since a badly escaped password may be in any part of it.
var (
	errScheme    = errors.New("expected a URL that begins with redis://, rediss:// or unix://")
	errMalformed = errors.New("the URL is malformed; in a password, write / as %2F, ? as %3F, # as %23 and % as %25")
	errHost      = errors.New("expected a HOST or HOST:PORT, with a port from 1 to 65535; name further servers with ?addr=HOST:PORT")
	errSocket    = errors.New("expected an absolute path and no other server, as in unix:///run/redis/redis.sock")
	errDatabase  = errors.New("the database must be a number, as in redis://HOST/0; in a password, write / as %2F")
	errParameter = errors.New("the URL's parameters may be addr, and once each db, master_name, username and password")
)

// An Address says where Redis is, and how to log in.
type Address struct {
	socket   string   // a path, or else there are servers
	servers  []string // HOST:PORT of one server, of Sentinels, or of a cluster's nodes
	master   string   // the name by which the Sentinels know it
	database int
	secure   bool

	login, sentinelLogin login
}

type login struct{ user, password string }

// ParseAddress reads a URL in one of the forms that go-redis has made customary:
//
//	redis://USER:PASSWORD@HOST:PORT/DB
//	redis://NODE?addr=NODE
//	redis://SENTINEL/DB?addr=SENTINEL&master_name=NAME&password=PASSWORD
//	unix:///PATH?db=DB
//
// The scheme rediss adds TLS.
func ParseAddress(text string) (*Address, error) {
	if len(text) > maxURLSize {
		return nil, fmt.Errorf("the URL is longer than the limit of %d bytes", maxURLSize)
	}
	scheme, _, ok := strings.Cut(strings.ToLower(text), "://")
	if !ok || scheme != "redis" && scheme != "rediss" && scheme != "unix" {
		return nil, errScheme
	}
	u, err := url.Parse(text)
	if err != nil || strings.Contains(text, "#") || strings.ContainsFunc(u.Path, unicode.IsControl) {
		return nil, errMalformed
	}
	params, err := parameters(u)
	if err != nil {
		return nil, err
	}
	a := &Address{secure: scheme == "rediss", master: params.Get("master_name")}
	a.readLogins(u.User, params)

	database := params.Get("db")
	if scheme == "unix" {
		if a.socket = u.Path; u.Host != "" || len(u.Path) < 2 || params.Has("addr") || a.master != "" {
			return nil, errSocket
		}
	} else {
		if err := a.readServers(append([]string{u.Host}, params["addr"]...)); err != nil {
			return nil, err
		}
		database = cmp.Or(strings.TrimPrefix(u.Path, "/"), database)
	}
	number, err := strconv.ParseUint(cmp.Or(database, "0"), 10, 31)
	if err != nil {
		return nil, errDatabase
	}
	if a.database = int(number); number != 0 && a.master == "" && len(a.servers) > 1 {
		return nil, errors.New("a cluster has only the database 0")
	}
	return a, nil
}

func parameters(u *url.URL) (url.Values, error) {
	params, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, errMalformed
	}
	for name, values := range params {
		switch name {
		case "addr":
		case "db", "master_name", "username", "password":
			if len(values) > 1 || values[0] == "" {
				return nil, errParameter
			}
		default:
			return nil, errParameter
		}
	}
	return params, nil
}

// readLogins assigns the credentials. Those before the @ are for the servers that the URL
// names: the Sentinels if there is a master_name, or else Redis itself.
func (a *Address) readLogins(user *url.Userinfo, params url.Values) {
	password, _ := user.Password()
	a.login = login{params.Get("username"), params.Get("password")}
	if a.master != "" {
		a.sentinelLogin = login{user.Username(), password}
	} else {
		a.login = login{cmp.Or(a.login.user, user.Username()), cmp.Or(a.login.password, password)}
	}
}

func (a *Address) readServers(servers []string) error {
	defaultPort := redisPort
	if a.master != "" {
		defaultPort = sentinelPort
	}
	for _, server := range servers {
		u, err := url.Parse("//" + strings.ReplaceAll(server, "%", "%25"))
		if err != nil || u.Host != server || !isHost(u.Hostname()) {
			return errHost
		}
		port := cmp.Or(u.Port(), defaultPort)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return errHost
		}
		a.servers = append(a.servers, net.JoinHostPort(u.Hostname(), port))
	}
	return nil
}

var (
	hostName = regexp.MustCompile(`^[\w.-]+$`)
	zoneName = regexp.MustCompile(`^[^%]*(%[\w.-]+)?$`)
)

// isHost is stricter than net/url, which takes "::1" for the host ":" at port 1.
func isHost(host string) bool {
	return hostName.MatchString(host) || isIP(host) && zoneName.MatchString(host)
}

// String returns the first server's URL, without any login.
func (a *Address) String() string {
	switch {
	case a.socket != "":
		return "unix://" + a.socket
	case a.secure:
		return "rediss://" + a.servers[0]
	}
	return "redis://" + a.servers[0]
}

// explain returns an error that is safe to show. A server that does not know a command
// repeats its arguments, which may include the password, so those are cut off.
func (a *Address) explain(err error) error {
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		if _, lookup := errors.AsType[*net.DNSError](err); !lookup {
			return errors.New("it does not answer")
		}
	}
	text, _, _ := strings.Cut(err.Error(), ", with args beginning with")
	return fmt.Errorf("%.300s", text)
}
