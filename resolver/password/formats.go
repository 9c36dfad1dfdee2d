package password

import (
	"cmp"
	"crypto/hmac"
	"crypto/md5"  //nolint:gosec // to read what other systems stored
	"crypto/sha1" //nolint:gosec // to read what other systems stored
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	stdhash "hash"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ssobridge/ssobridge/resolver"
)

const (
	maxStoredBytes = 1024
	// minKeyBytes keeps a hash that was cut short from matching many passwords.
	minKeyBytes = 16
)

var (
	bcryptPattern = regexp.MustCompile(`^\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$`)
	argonPattern  = regexp.MustCompile(`^\$(argon2id?)\$v=19\$m=(\d+),t=(\d+),p=(\d+)\$([+/A-Za-z0-9]{11,256})\$([+/A-Za-z0-9]{22,256})$`)

	errNoPassword = errors.New("the user has no password")
	errUnreadable = errors.New("the stored hash is not bcrypt or argon2id, nor in another format that is read (see Hooks.Verify)")
	errWeak       = errors.New("the stored hash is a fast digest or plain text, and WeakHashes is off")
	errTooCostly  = errors.New("the stored hash asks for too much work")
)

// parse returns the user's hash if it is fit to run. The functions that it calls
// return a zero hash for what they cannot read.
func (p *Provider) parse(r resolver.Record) (hash, error) {
	stored := string(r.PasswordHash)
	if stored == "" || strings.HasPrefix(stored, "!") {
		return hash{}, errNoPassword
	}
	var h hash
	if len(stored) <= maxStoredBytes {
		h = parseAny(stored, r.PasswordScheme, string(r.PasswordSalt))
	}
	err := errUnreadable
	switch {
	case h.alg == "" || len(h.key) < minKeyBytes:
	case h.alg == algDigest && !p.cfg.WeakHashes:
		err = errWeak
	default:
		err = h.check(p.cfg.MaxMemoryBytes)
	}
	switch {
	case err == nil:
		return h, nil
	case p.hooks.Verify != nil && !errors.Is(err, errTooCostly):
		return hash{cost: cost{alg: algHook}, foreign: true}, nil
	}
	return hash{}, err
}

func parseAny(stored, scheme, salt string) (h hash) {
	switch {
	case strings.HasPrefix(stored, "$2"):
		h = parseBcrypt(stored)
		h.foreign = scheme != ""
		return h
	case strings.HasPrefix(stored, "$argon2id$"):
		h = parseArgon(stored)
		h.foreign = scheme != ""
		return h
	case strings.HasPrefix(stored, "{"):
		h = parseSpring(stored)
	case strings.HasPrefix(stored, "$pbkdf2$"):
		h = parseMattermost(stored)
	case strings.HasPrefix(stored, "$"):
		h = parseWordPress(stored)
	case strings.Contains(stored, "$"):
		h = parseDjango(stored)
	case scheme == "" && len(salt) == 32 && len(stored) == 40:
		h = parseRedmine(stored, salt)
	case scheme != "" || salt != "":
		h = parseGitea(stored, scheme, salt)
	case len(stored) == 32:
		h = parseBareMD5(stored)
	default:
		h = parseASPNET(stored)
	}
	h.foreign = true
	return h
}

func parseBcrypt(stored string) hash {
	m := bcryptPattern.FindStringSubmatch(stored)
	if m == nil {
		return hash{}
	}
	return hash{cost: cost{alg: algBcrypt, rounds: number(m[1])}, key: []byte(stored)}
}

func parseArgon(stored string) hash {
	m := argonPattern.FindStringSubmatch(stored)
	if m == nil {
		return hash{}
	}
	salt, saltErr := base64.RawStdEncoding.DecodeString(m[5])
	key, keyErr := base64.RawStdEncoding.DecodeString(m[6])
	if saltErr != nil || keyErr != nil {
		return hash{}
	}
	return hash{cost: cost{alg: algorithm(m[1]), size: number(m[2]), rounds: number(m[3]), lanes: number(m[4])}, salt: salt, key: key}
}

func pbkdf2Hash(alg algorithm, iterations int64, salt, key []byte) hash {
	return hash{cost: cost{alg: alg, rounds: iterations * blocks(alg, key)}, salt: salt, key: key}
}

func scryptHash(n, r, p int64, salt, key []byte) hash {
	return hash{cost: cost{alg: algScrypt, rounds: n, size: r, lanes: p}, salt: salt, key: key}
}

// number returns 0 for what is not a number, and 2^32-1 for one that is larger.
// cost.check refuses both.
func number(digits string) int64 {
	n, _ := strconv.ParseUint(digits, 10, 32)
	return int64(min(n, math.MaxUint32))
}

// fromHex and fromBase64 return nil for text that is not wholly such.
func fromHex(s string) []byte { return whole(hex.DecodeString(s)) }

func fromBase64(s string) []byte { return whole(base64.StdEncoding.DecodeString(s)) }

func whole(decoded []byte, err error) []byte {
	if err != nil {
		return nil
	}
	return decoded
}

func digest(newDigest func() stdhash.Hash, text string) string {
	d := newDigest()
	_, _ = d.Write([]byte(text)) // it never fails
	return string(d.Sum(nil))
}

// digestHash is one digest of the password between two fixed texts.
func digestHash(newDigest func() stdhash.Hash, before, after, keyHex string) hash {
	return hash{cost: cost{alg: algDigest}, key: fromHex(keyHex), prepare: func(password string) string {
		return digest(newDigest, before+password+after)
	}}
}

// parseDjango reads algorithm$fields. Salts are used as the text that they are.
func parseDjango(stored string) (h hash) {
	name, rest, _ := strings.Cut(stored, "$")
	switch f := strings.Split(rest, "$"); {
	case name == "pbkdf2_sha256" && len(f) == 3:
		h = pbkdf2Hash(algPBKDF2SHA256, number(f[0]), []byte(f[1]), fromBase64(f[2]))
	case name == "pbkdf2_sha1" && len(f) == 3:
		h = pbkdf2Hash(algPBKDF2SHA1, number(f[0]), []byte(f[1]), fromBase64(f[2]))
	case name == "scrypt" && len(f) == 5:
		h = scryptHash(number(f[0]), number(f[2]), number(f[3]), []byte(f[1]), fromBase64(f[4]))
	case name == "argon2":
		h = parseArgon("$" + rest)
	case name == "bcrypt":
		h = parseBcrypt(rest)
	case name == "bcrypt_sha256":
		h = parseBcrypt(rest)
		h.prepare = func(password string) string { return hex.EncodeToString([]byte(digest(sha256.New, password))) }
	case name == "sha1" && len(f) == 2:
		h = digestHash(sha1.New, f[0], "", f[1])
	case name == "md5" && len(f) == 2:
		h = digestHash(md5.New, f[0], "", f[1])
	}
	return h
}

// parseASPNET reads ASP.NET Identity's PBKDF2, whose first byte is 0 for version
// 2 and 1 for version 3.
func parseASPNET(stored string) hash {
	const header, minSalt = 13, 16
	raw := fromBase64(stored)
	if len(raw) == 1+minSalt+32 && raw[0] == 0 {
		return pbkdf2Hash(algPBKDF2SHA1, 1000, raw[1:1+minSalt], raw[1+minSalt:])
	}
	if len(raw) < header || raw[0] != 1 {
		return hash{}
	}
	field := func(i int) int64 { return int64(binary.BigEndian.Uint32(raw[1+4*i:])) }
	prfs, saltLen, rest := []algorithm{algPBKDF2SHA1, algPBKDF2SHA256, algPBKDF2SHA512}, field(2), raw[header:]
	if field(0) >= int64(len(prfs)) || saltLen < minSalt || saltLen > int64(len(rest)) {
		return hash{}
	}
	return pbkdf2Hash(prfs[field(0)], field(1), rest[:saltLen], rest[saltLen:])
}

const phpassAlphabet = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

var phpassPattern = regexp.MustCompile(`^\$[PH]\$([./0-9A-S])([./0-9A-Za-z]{8})([./0-9A-Za-z]{21}[./01])$`)

// phpTrim is what WordPress does to a password before it hashes or checks one.
func phpTrim(password string) string { return strings.Trim(password, " \t\n\r\x00\v") }

func parseWordPress(stored string) (h hash) {
	if rest, ok := strings.CutPrefix(stored, "$wp"); ok {
		h = parseBcrypt(rest)
		h.prepare = func(password string) string {
			mac := func() stdhash.Hash { return hmac.New(sha512.New384, []byte("wp-sha384")) }
			return base64.StdEncoding.EncodeToString([]byte(digest(mac, phpTrim(password))))
		}
		return h
	}
	m := phpassPattern.FindStringSubmatch(stored)
	if m == nil {
		return hash{}
	}
	// phpass's base64 is little-endian: backwards, and filled out to whole groups, it is the usual kind.
	backwards := []byte(m[3] + "..")
	slices.Reverse(backwards)
	key := whole(base64.NewEncoding(phpassAlphabet).DecodeString(string(backwards)))
	slices.Reverse(key)
	return hash{cost: cost{alg: algPhpass, rounds: 1 << strings.Index(phpassAlphabet, m[1])}, salt: []byte(m[2]), key: key[:md5.Size],
		prepare: phpTrim}
}

// parseBareMD5 reads the oldest format of WordPress, and of Django.
func parseBareMD5(stored string) hash {
	return hash{cost: cost{alg: algDigest}, key: fromHex(stored), prepare: func(password string) string {
		return digest(md5.New, phpTrim(password))
	}}
}

// parseSpring reads Spring Security's {id}hash. Its PBKDF2 stores no parameters,
// so these are the defaults that go with each id.
func parseSpring(stored string) (h hash) {
	id, rest, _ := strings.Cut(stored[1:], "}")
	raw := fromHex(rest)
	digests := map[string]func() stdhash.Hash{"MD5": md5.New, "SHA-1": sha1.New, "SHA-256": sha256.New}
	switch family, f := strings.TrimSuffix(id, "@SpringSecurity_v5_8"), strings.Split(rest, "$"); {
	case id == "bcrypt":
		h = parseBcrypt(rest)
	case family == "argon2":
		h = parseArgon(rest)
	case id == "pbkdf2" && len(raw) == 8+32:
		h = pbkdf2Hash(algPBKDF2SHA1, 185_000, raw[:8], raw[8:])
	case id != family && family == "pbkdf2" && len(raw) == 16+32:
		h = pbkdf2Hash(algPBKDF2SHA256, 310_000, raw[:16], raw[16:])
	case family == "scrypt" && len(f) == 4:
		if packed, err := strconv.ParseUint(f[1], 16, 21); err == nil { // log2(N), r and p, a byte each
			h = scryptHash(1<<(packed>>16), int64(packed>>8&0xff), int64(packed&0xff), fromBase64(f[2]), fromBase64(f[3]))
		}
	case id == "sha256" && len(raw) == 8+32:
		h = hash{cost: cost{alg: algDigest}, key: raw[8:], prepare: func(password string) string {
			text := string(raw[:8]) + password
			for range 1024 {
				text = digest(sha256.New, text)
			}
			return text
		}}
	case digests[id] != nil:
		end := strings.Index(rest, "}") + 1 // a salt keeps its braces
		h = digestHash(digests[id], "", rest[:end], rest[end:])
	case id == "noop":
		h = digestHash(sha256.New, "", "", hex.EncodeToString([]byte(digest(sha256.New, rest))))
	}
	return h
}

var mattermostPattern = regexp.MustCompile(`^\$pbkdf2\$f=SHA256,w=(\d+),l=(\d+)\$([^$]+)\$([^$]+)$`)

func parseMattermost(stored string) hash {
	m := mattermostPattern.FindStringSubmatch(stored)
	if m == nil {
		return hash{}
	}
	salt, key := whole(base64.RawStdEncoding.DecodeString(m[3])), whole(base64.RawStdEncoding.DecodeString(m[4]))
	if salt == nil || number(m[2]) != int64(len(key)) {
		return hash{}
	}
	return pbkdf2Hash(algPBKDF2SHA256, number(m[1]), salt, key)
}

// parseRedmine reads the SHA-1 of a salt and of the password's own SHA-1, in hex.
func parseRedmine(stored, salt string) hash {
	return hash{cost: cost{alg: algDigest}, key: fromHex(stored), prepare: func(password string) string {
		return digest(sha1.New, salt+hex.EncodeToString([]byte(digest(sha1.New, password))))
	}}
}

// parseGitea reads a key in hex, whose scheme and salt are stored apart from it.
// With no scheme it is Grafana's format too.
func parseGitea(stored, scheme, saltText string) (h hash) {
	// A bare name has the parameters from before Gitea recorded them.
	legacy := map[string]string{"pbkdf2": "pbkdf2$10000$50", "argon2": "argon2$2$65536$8$50", "scrypt": "scrypt$65536$16$2$50"}
	f := strings.Split(cmp.Or(legacy[cmp.Or(scheme, "pbkdf2")], scheme), "$")
	key, salt := fromHex(stored), fromHex(saltText)
	if len(saltText) == 10 {
		salt = []byte(saltText)
	}
	switch {
	case len(salt) == 0 || number(f[len(f)-1]) != int64(len(key)):
	case f[0] == "pbkdf2" && len(f) == 3:
		h = pbkdf2Hash(algPBKDF2SHA256, number(f[1]), salt, key)
	case f[0] == "scrypt" && len(f) == 5:
		h = scryptHash(number(f[1]), number(f[2]), number(f[3]), salt, key)
	case f[0] == "argon2" && len(f) == 5:
		h = hash{cost: cost{alg: algArgon2id, rounds: number(f[1]), size: number(f[2]), lanes: number(f[3])}, salt: salt, key: key}
	}
	return h
}
