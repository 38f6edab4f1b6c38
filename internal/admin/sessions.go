package admin

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"
	"time"
)

const (
	sessionLifetime = 90 * 24 * time.Hour
	maxSessions     = 64

	sessionsFile     = "sessions.json"
	sessionsVersion  = 1
	maxSessionsBytes = 64 << 10
)

// Files keep the sessions across a restart, as a state directory does.
type Files interface {
	Read(name string, read func(io.Reader) error) error
	Replace(name string, write func(io.Writer) error) error
}

// A session is a browser that has given the token. Only the browser has the secret. What is
// kept is its HMAC under the token, so the file signs no one in, and a new token ends all.
type session struct {
	Digest  string    `json:"digest"`
	Expires time.Time `json:"expires"`
}

type savedSessions struct {
	Version  int       `json:"version"`
	TokenTag string    `json:"token_tag"`
	Sessions []session `json:"sessions"`
}

// sessions are safe for concurrent use.
type sessions struct {
	token string
	files Files // nil if they end with the process

	mu   sync.Mutex
	open []session // the oldest first
}

func (s *sessions) digest(secret string) string {
	mac := hmac.New(sha256.New, []byte(s.token))
	mac.Write([]byte(secret))
	return hex.EncodeToString(mac.Sum(nil))
}

// tokenTag shows that the token has changed, and is too short to confirm a guess of it.
func (s *sessions) tokenTag() string { return s.digest("")[:4] }

// load reads the saved sessions. Those of another token are erased, so that they stay
// ended if that token comes back.
func (s *sessions) load() error {
	if s.files == nil || s.token == "" {
		return nil
	}
	var saved savedSessions
	err := s.files.Read(sessionsFile, func(r io.Reader) error {
		return json.NewDecoder(io.LimitReader(r, maxSessionsBytes)).Decode(&saved)
	})
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case saved.Version != sessionsVersion:
		return fmt.Errorf("%s has version %d, and this relay reads %d", sessionsFile, saved.Version, sessionsVersion)
	case saved.TokenTag != s.tokenTag():
		return s.save()
	}
	s.open = saved.Sessions
	return nil
}

func (s *sessions) save() error {
	if s.files == nil {
		return nil
	}
	return s.files.Replace(sessionsFile, func(w io.Writer) error {
		return json.NewEncoder(w).Encode(savedSessions{sessionsVersion, s.tokenTag(), s.open})
	})
}

// begin opens a session, in place of the oldest if there are too many. After an error it
// is open all the same, until the relay exits.
func (s *sessions) begin() (secret string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	secret = rand.Text()
	s.open = append(s.open, session{s.digest(secret), time.Now().Add(sessionLifetime).UTC().Truncate(time.Second)})
	s.open = s.open[max(0, len(s.open)-maxSessions):]
	return secret, s.save()
}

func (s *sessions) isOpen(secret string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.index(secret)
	return i >= 0 && time.Now().Before(s.open[i].Expires)
}

// end revokes a session. After an error a restart would bring it back.
func (s *sessions) end(secret string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.index(secret)
	if i < 0 {
		return nil
	}
	s.open = slices.Delete(s.open, i, i+1)
	return s.save()
}

// index need not take constant time, since no one without the token can choose a digest.
func (s *sessions) index(secret string) int {
	digest := s.digest(secret)
	return slices.IndexFunc(s.open, func(o session) bool { return o.Digest == digest })
}
