package password

import (
	"crypto/md5" //nolint:gosec // to read what other systems stored
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha1" //nolint:gosec // to read what other systems stored
	"crypto/sha256"
	"crypto/sha512"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	stdhash "hash"
	"slices"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/crypto/scrypt"
)

type algorithm string

const (
	algBcrypt       algorithm = "bcrypt"
	algArgon2id     algorithm = "argon2id"
	algArgon2i      algorithm = "argon2i"
	algScrypt       algorithm = "scrypt"
	algPBKDF2SHA1   algorithm = "PBKDF2-SHA1"
	algPBKDF2SHA256 algorithm = "PBKDF2-SHA256"
	algPBKDF2SHA512 algorithm = "PBKDF2-SHA512"
	algPhpass       algorithm = "phpass"
	// algDigest takes too little time to count.
	algDigest algorithm = "a fast digest"
	// algHook is whatever Hooks.Verify does.
	algHook algorithm = "the host's"
)

// hash is a stored hash, taken apart.
type hash struct {
	cost
	// key is what the right password derives; for bcrypt, the whole text.
	salt, key []byte
	// prepare, if set, is what the format does to a password first. For
	// algDigest it is all that is done.
	prepare func(password string) string
	// foreign is set for a format that is one app's own, which would not read ours.
	foreign bool
}

func prf(alg algorithm) func() stdhash.Hash {
	switch alg { //nolint:exhaustive // the others have none
	case algPBKDF2SHA1:
		return sha1.New
	case algPBKDF2SHA256:
		return sha256.New
	case algPBKDF2SHA512:
		return sha512.New
	}
	return nil
}

// blocks is how many times PBKDF2 runs its iterations for a key of this length.
func blocks(alg algorithm, key []byte) int64 {
	size := prf(alg)().Size()
	return int64((len(key) + size - 1) / size)
}

func (h hash) matches(password string) bool {
	if h.prepare != nil {
		password = h.prepare(password)
	}
	if h.alg == algBcrypt {
		// bcrypt repeats the password with a NUL between, so "a\x00a" would pass for "a".
		return bcrypt.CompareHashAndPassword(h.key, []byte(password)) == nil && !strings.ContainsRune(password, 0)
	}
	derived, err := h.derive(password)
	return err == nil && subtle.ConstantTimeCompare(derived, h.key) == 1
}

//nolint:gosec // cost.check and parse bound every number
func (h hash) derive(password string) ([]byte, error) {
	switch h.alg { //nolint:exhaustive // the rest are PBKDF2's, or are not derived
	case algArgon2id:
		return argon2.IDKey([]byte(password), h.salt, uint32(h.rounds), uint32(h.size), uint8(h.lanes), uint32(len(h.key))), nil
	case algArgon2i:
		return argon2.Key([]byte(password), h.salt, uint32(h.rounds), uint32(h.size), uint8(h.lanes), uint32(len(h.key))), nil
	case algScrypt:
		return scrypt.Key([]byte(password), h.salt, int(h.rounds), int(h.size), int(h.lanes), len(h.key))
	case algPhpass:
		sum := md5.Sum(slices.Concat(h.salt, []byte(password)))
		input := slices.Concat(sum[:], []byte(password))
		for range h.rounds {
			sum = md5.Sum(input)
			copy(input, sum[:])
		}
		return sum[:], nil
	case algDigest:
		return []byte(password), nil
	}
	return pbkdf2.Key(prf(h.alg), password, h.salt, int(h.rounds/blocks(h.alg, h.key)), len(h.key))
}

// newHash returns an argon2id hash in the PHC string format.
func newHash(password string) (string, error) {
	h := hash{cost: ownCost(), salt: make([]byte, 16), key: make([]byte, 32)}
	_, _ = rand.Read(h.salt) // it never fails
	key, err := h.derive(password)
	encode := base64.RawStdEncoding.EncodeToString
	return fmt.Sprintf("$argon2id$v=%d$m=%d,t=%d,p=%d$%s$%s", argon2.Version, h.size, h.rounds, h.lanes, encode(h.salt), encode(key)), err
}

// Past these a stored hash would tie up the server for seconds. The strongest
// presets of common libraries are within them.
const (
	maxBcryptCost   = 15
	maxArgonPasses  = 64
	maxArgonLanes   = 64
	maxArgonWork    = 4 << 20 // KiB × passes
	maxScryptWork   = 1 << 23 // N × r × p
	maxScryptFactor = 64      // r, and p
	maxPBKDF2Rounds = 8_000_000
	maxPhpassRounds = 1 << 18
)

// cost is all that decides how long a hash takes.
type cost struct {
	alg algorithm
	// rounds is bcrypt's cost, argon2's passes, scrypt's N, or a count of
	// iterations: for PBKDF2, those of all the key's blocks together.
	rounds int64
	// size is argon2's KiB, or scrypt's r. lanes is the p of either.
	size, lanes int64
}

// ownCost is what new hashes use: OWASP's recommendation for argon2id.
func ownCost() cost { return cost{alg: algArgon2id, rounds: 2, size: 19 << 10, lanes: 1} }

func (c cost) memory() int64 {
	if c.alg == algScrypt {
		return 128 * c.size * (c.rounds + c.lanes)
	}
	return c.size << 10
}

// weak reports whether a hash of ownCost would be an improvement.
func (c cost) weak() bool { return c.size*c.rounds < ownCost().size*ownCost().rounds }

// linear reports whether the time grows with rounds alone, so that two runs add
// up to one of their sum.
func (c cost) linear() bool { return c.alg == algPhpass || prf(c.alg) != nil }

// check refuses a cost that makes no sense, or is past the limits. No number is
// over 2^32, so each product is taken only where it cannot overflow.
func (c cost) check(maxMemory int64) error {
	sound, affordable := c.rounds > 0, true
	switch c.alg {
	case algDigest, algHook:
		return nil
	case algBcrypt:
		sound, affordable = c.rounds >= 4, c.rounds <= maxBcryptCost
	case algArgon2id, algArgon2i:
		sound = sound && c.lanes > 0 && c.size >= 8*min(c.lanes, 255)
		affordable = c.rounds <= maxArgonPasses && c.lanes <= maxArgonLanes && c.size*c.rounds <= maxArgonWork
	case algScrypt:
		sound = c.rounds > 1 && c.rounds&(c.rounds-1) == 0 && c.size > 0 && c.lanes > 0
		affordable = c.size <= maxScryptFactor && c.lanes <= maxScryptFactor && c.rounds*c.size*c.lanes <= maxScryptWork
	case algPhpass:
		sound, affordable = c.rounds >= 1<<7, c.rounds <= maxPhpassRounds
	case algPBKDF2SHA1, algPBKDF2SHA256, algPBKDF2SHA512:
		affordable = c.rounds <= maxPBKDF2Rounds
	}
	switch {
	case !sound:
		return errUnreadable
	case !affordable:
		return fmt.Errorf("%w: %v", errTooCostly, c)
	case c.memory() > maxMemory:
		return fmt.Errorf("%w: %s needs %d KiB, which is over MaxMemoryBytes", errTooCostly, c.alg, c.memory()>>10)
	}
	return nil
}

func (c cost) String() string {
	if c.lanes == 0 {
		return fmt.Sprintf("%s at a cost of %d", c.alg, c.rounds)
	}
	return fmt.Sprintf("%s at a cost of %d, with a size of %d and %d lanes", c.alg, c.rounds, c.size, c.lanes)
}

// decoy returns a hash that takes as long as a real one of this cost. Its key is
// one block of any PBKDF2, and its result is never used.
func (c cost) decoy() hash {
	h := hash{cost: c, salt: make([]byte, 16), key: make([]byte, minKeyBytes)}
	if c.alg == algBcrypt {
		h.key = fmt.Appendf(nil, "$2b$%02d$%s", c.rounds, strings.Repeat(".", 53))
	}
	return h
}
