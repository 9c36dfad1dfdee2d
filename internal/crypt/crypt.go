// Package crypt encrypts small values with AES-256-GCM under rotating keys.
package crypt

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ssobridge/ssobridge/internal/setting"
)

// version is the first byte of an encrypted value. The nonce, the encrypted JSON
// and the tag follow it.
const version = 1

// MinKeyBytes is the least that an app key may have.
const MinKeyBytes = 32

// ErrUnreadable means that no key opens a value.
var ErrUnreadable = errors.New("none of the keys opens the encrypted value")

// ValidKeys reports whether [CheckKeys] finds nothing wrong.
func ValidKeys(keys [][]byte) bool {
	var p setting.Problems
	CheckKeys(&p, keys)
	return p.Err() == nil
}

// CheckKeys records what is wrong with the app's keys.
func CheckKeys(p *setting.Problems, keys [][]byte) {
	if len(keys) == 0 {
		p.Addf("Keys (APP_KEY)", "is required; make one with: echo base64:$(openssl rand -base64 32)")
	}
	for i, key := range keys {
		if len(key) >= MinKeyBytes {
			continue
		}
		name := "Keys[0] (APP_KEY)"
		if i > 0 {
			name = fmt.Sprintf("Keys[%d] (APP_PREVIOUS_KEYS)", i)
		}
		p.Addf(name, "has %d bytes, and needs at least %d", len(key), MinKeyBytes)
	}
}

// Derive returns a 256-bit key for one purpose from each of the app's keys.
func Derive(keys [][]byte, purpose string) ([][]byte, error) {
	derived := make([][]byte, len(keys))
	for i, key := range keys {
		var err error
		if derived[i], err = hkdf.Key(sha256.New, key, nil, "ssobridge "+purpose, 32); err != nil {
			return nil, fmt.Errorf("deriving a key: %w", err)
		}
	}
	return derived, nil
}

// Ring encrypts with its first key, and opens with any.
type Ring struct{ ciphers []cipher.AEAD }

// NewRing returns a ring whose values no other purpose opens.
func NewRing(keys [][]byte, purpose string) (*Ring, error) {
	derived, err := Derive(keys, purpose)
	if err != nil {
		return nil, err
	}
	r := &Ring{}
	for _, key := range derived {
		block, err := aes.NewCipher(key)
		if err != nil {
			return nil, err
		}
		gcm, err := cipher.NewGCMWithRandomNonce(block)
		if err != nil {
			return nil, err
		}
		r.ciphers = append(r.ciphers, gcm)
	}
	return r, nil
}

// Encrypt encrypts value as JSON. It opens only under the same label, so it
// cannot be moved from one record to another.
func Encrypt[T any](r *Ring, label string, value T) ([]byte, error) {
	plain, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return r.ciphers[0].Seal([]byte{version}, nil, plain, []byte(label)), nil //nolint:gosec // this cipher makes its own random nonce
}

// Decrypt reverses Encrypt.
func Decrypt[T any](r *Ring, label string, encrypted []byte) (T, error) {
	var value T
	if len(encrypted) == 0 || encrypted[0] != version {
		return value, ErrUnreadable
	}
	for _, c := range r.ciphers {
		if plain, err := c.Open(nil, nil, encrypted[1:], []byte(label)); err == nil {
			return value, json.Unmarshal(plain, &value)
		}
	}
	return value, ErrUnreadable
}
