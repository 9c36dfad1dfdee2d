package oidc

import (
	"context"
	"encoding/json"
	"log/slog"
	"mime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/client/internal/admission"
	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/client/oidc/internal/wire"
	"github.com/ssobridge/ssobridge/principal"
)

// UserInfo returns the provider's profile of the user who holds accessToken.
// It fails with token_invalid if the provider refuses the token.
//
// It is no way to sign someone in: a token issued to any other app of that
// provider gives the same answer.
func (p *Provider) UserInfo(ctx context.Context, accessToken principal.Secret) (principal.Claims, error) {
	m, err := p.metadata(ctx)
	if err != nil {
		return "", err
	}
	if m.UserInfo == "" {
		return "", principal.Errorf(principal.ErrUpstreamUnavailable, "%s has no userinfo endpoint", p.cfg.Name)
	}
	info, err := p.userInfo(ctx, m, accessToken)
	return info.JSON, err
}

func (p *Provider) userInfo(ctx context.Context, m *metadata, accessToken principal.Secret) (claims.Set, error) {
	reply, err := wire.GetAsUser(ctx, p.http, "userinfo", m.UserInfo, accessToken, m.quirks.failsWith200)
	if err != nil {
		return claims.Set{}, err
	}
	if media, _, _ := mime.ParseMediaType(reply.Header.Get("Content-Type")); media == "application/jwt" && m.keys != nil {
		return p.signedUserInfo(ctx, m, strings.TrimSpace(string(reply.Body)))
	}
	info := claims.Parse(reply.Body)
	if info.Object == nil {
		return claims.Set{}, principal.Errorf(principal.ErrUpstreamUnavailable, "userinfo is not a JSON object")
	}
	return info, nil
}

func (p *Provider) usesUserInfo(m *metadata) bool {
	return p.cfg.plain() || (m.UserInfo != "" && !p.cfg.SkipUserInfo)
}

// signedUserInfo checks iss and aud where the provider states them (OpenID
// Connect Core §5.3.2).
func (p *Provider) signedUserInfo(ctx context.Context, m *metadata, token string) (claims.Set, error) {
	info, err := p.verifySigned(ctx, m, token)
	if err == nil && info.Has("iss") {
		_, err = p.cfg.sourceOf(m, info.Object)
	}
	if err == nil && info.Has("aud") {
		err = checkAudience(info, p.clientIDs)
	}
	if err != nil {
		return claims.Set{}, err
	}
	return info.Set, nil
}

// addPrimaryEmail gives the user their primary address, if it is verified.
func (p *Provider) addPrimaryEmail(ctx context.Context, m *metadata, accessToken principal.Secret, user *principal.UserPrincipal) error {
	reply, err := wire.GetAsUser(ctx, p.http, "the emails call", m.Emails, accessToken, m.quirks.failsWith200)
	if err != nil {
		return err
	}
	var addresses []claims.Object
	if err := json.Unmarshal(reply.Body, &addresses); err != nil {
		return principal.Errorf(principal.ErrUpstreamUnavailable, "the emails call did not return a list: %w", err)
	}
	for _, address := range addresses {
		if email := address.Text("email"); email != "" && claims.IsTrue(address["primary"]) && claims.IsTrue(address["verified"]) {
			user.Email, user.EmailVerified, user.EmailOptional = email, true, false
			break
		}
	}
	return nil
}

// gather adds userinfo and, if roles or groups are still missing, the access
// token. subject is the ID token's; plain OAuth2 has none.
func (p *Provider) gather(
	ctx context.Context, m *metadata, profile *claims.Profile, tokens principal.Tokens, subject string, ask bool,
) (err error) {
	if tokens.AccessToken == "" {
		profile.Partial = profile.Partial || ask
		return nil
	}
	if ask {
		if profile.UserInfo, err = p.userInfo(ctx, m, tokens.AccessToken); err != nil {
			return err
		}
		if !p.cfg.plain() && profile.UserInfo.Text("sub") != subject { // OpenID Connect Core §5.3.2
			return invalid("userinfo's sub is not the ID token's")
		}
	}
	// Most access tokens are not for us to read, and checking one may refetch the keys.
	access := p.peek(string(tokens.AccessToken))
	holder, client := access.Holder(), access.ClientID()
	if !p.cfg.mayHaveIssued(access.Object) || (holder != "" && holder != subject) || (client != "" && !slices.Contains(p.clientIDs, client)) {
		return nil
	}
	adds := func(path string) bool {
		return claims.Present(access.At(path)) && claims.Sets{profile.ID, profile.UserInfo}.At(path) == nil
	}
	if holder != "" && (adds(p.cfg.Claims.Roles) || adds(p.cfg.Claims.Groups)) {
		if _, err := p.verifyIssued(ctx, m, string(tokens.AccessToken)); err == nil {
			profile.Access = access.Set
			return nil
		}
	}
	profile.Untrusted = append(profile.Untrusted, access.Set)
	return nil
}

// mapping needs a config that has its defaults.
func (c *Config) mapping() claims.Mapping {
	q := c.quirks
	hint := "if only its administrators can set an address, turn on " + c.named("TrustEmail", "TRUST_EMAIL")
	switch {
	case q.google:
		hint = "Google vouches only for Gmail addresses, and for accounts that a Workspace manages"
	case q.openToAll:
		hint = "anyone can have an account at " + c.Label + ", so only an address that it says is verified can be believed"
	case q.emailAdvice != "":
		hint = q.emailAdvice + "; or, " + hint
	}
	return claims.Mapping{
		Paths: claims.Paths(c.Claims), PreferUserInfo: c.PreferUserInfo, TrustEmail: c.TrustEmail, SyncRoles: c.SyncRoles,
		OtherEmail: q.otherEmail, OtherName: q.otherName, Tenant: q.tenantClaim, OpenID: !c.plain(), AliasOID: q.entra, TrustHint: hint,
		Google: q.google, EmailOptional: c.EmailOptional || q.emailOptional,
		NoEmailHint: "the provider sent no " + strconv.Quote(c.Claims.Email) + " claim: check Claims.Email and " + c.named("Scopes", "SCOPES") +
			"; or, if some of its users have no address, set " + c.named("EmailOptional", "EMAIL_OPTIONAL"),
	}
}

// admit applies the rules on who may come in at all. Each one that is set must pass.
func (p *Provider) admit(ctx context.Context, user principal.UserPrincipal) error {
	return p.admitBy(ctx, p.cfg.rules(), user)
}

func (c *Config) rules() admission.Rules {
	return admission.Rules{Domains: c.AllowedDomains, Groups: c.AllowedGroups, GroupsAt: c.Claims.Groups, Admit: c.Admit}
}

func (p *Provider) admitBy(ctx context.Context, rules admission.Rules, user principal.UserPrincipal) error {
	c := p.cfg
	if hosted := c.preset.hostedDomains; len(hosted) > 0 && !admission.HasDomain(hosted, user.Tenant.Domain) {
		return admission.Refuse("Please sign in with your organisation's Google account.",
			"hd is %.80q, which is not an allowed hosted domain", user.Tenant.Domain)
	}
	if teams := c.preset.teams; len(teams) > 0 && !slices.Contains(teams, user.Tenant.ID) {
		return admission.Refuse("Please sign in with your organisation's Slack workspace.",
			"the team is %.80q, which is not an allowed one", user.Tenant.ID)
	}
	return rules.Apply(ctx, user)
}

// describeLogin returns the principal, with a log line for each claim that the config
// counts on and did not get.
func (p *Provider) describeLogin(ctx context.Context, source string, profile *claims.Profile) (principal.UserPrincipal, error) {
	user, err := p.mapping.User(source, profile)
	if err != nil {
		return user, err
	}
	if user.SessionExpiry, err = p.sessionExpiry(profile.ID); err != nil {
		return user, err
	}
	c, paths, preset := p.cfg, p.cfg.Claims, p.cfg.preset.claims
	chosen := func(path, presets, usual string) bool { return path != presets && path != usual }
	all := p.mapping.Sets(profile, profile.Access)
	switch {
	case !user.May.Has(principal.MayProvision): // the mapping takes that away for an address that it cannot read
		p.logClaim(ctx, profile, unreadableClaim, paths.Email, c.named("Claims.Email", "EMAIL_CLAIM"), "no user is created")
	case user.Email == "" && c.Endpoints.Emails == "" && !user.EmailOptional:
		p.logClaim(ctx, profile, missingClaim, paths.Email, c.named("Claims.Email", "EMAIL_CLAIM")+", and email in "+c.named("Scopes", "SCOPES"),
			"no existing user can be found by their address")
	case chosen(paths.EmailVerified, preset.EmailVerified, "") && all.At(paths.EmailVerified) == nil:
		p.logClaim(ctx, profile, missingClaim, paths.EmailVerified, "Claims.EmailVerified", "the provider has not verified the address")
	}
	if chosen(paths.Name, preset.Name, "name") && all.At(paths.Name) == nil {
		p.logClaim(ctx, profile, missingClaim, paths.Name, "Claims.Name", "the name is taken from the standard claims")
	}
	if len(user.Roles) == 0 {
		p.logNames(ctx, profile, "roles", paths.Roles, c.named("Claims.Roles", "ROLES_CLAIM"),
			c.SyncRoles || chosen(paths.Roles, preset.Roles, "roles"))
	}
	if len(user.Groups) == 0 || user.GroupsUnknown {
		p.logNames(ctx, profile, "groups", paths.Groups, c.named("Claims.Groups", "GROUPS_CLAIM"),
			len(c.AllowedGroups) > 0 || chosen(paths.Groups, preset.Groups, "groups"))
	}
	return user, nil
}

// sessionExpiry reads when an ID token wants the app's session to end, and refuses one that is over.
func (p *Provider) sessionExpiry(id claims.Set) (time.Time, error) {
	switch end, err := id.Date("session_expiry"); {
	case err != nil:
		return time.Time{}, invalid("the ID token's %w in seconds", err)
	case end == nil:
		return time.Time{}, nil
	default:
		return end.Time, admission.SessionLasts(principal.ErrTokenInvalid, "the ID token's session_expiry", end.Time, p.cfg.Now())
	}
}

const (
	missingClaim    = "oidc: a login lacks a claim"
	unreadableClaim = "oidc: a login has a claim whose shape cannot be read"
)

func (p *Provider) logNames(ctx context.Context, profile *claims.Profile, what, path, setting string, wanted bool) {
	switch names, known := p.mapping.FindNames(profile, path); {
	case names != nil && !known:
		p.logClaim(ctx, profile, unreadableClaim, path, setting, "the "+what+" are unknown")
	case names != nil || !wanted:
	case known:
		p.logClaim(ctx, profile, missingClaim, path, setting, "the user has no "+what)
	default:
		p.logClaim(ctx, profile, missingClaim, path, setting, "the "+what+" are unknown")
	}
}

func (p *Provider) logClaim(ctx context.Context, profile *claims.Profile, message, path, setting, result string) {
	attrs := []slog.Attr{
		slog.String("provider", p.cfg.Name), slog.String("claim", path), slog.String("result", result), slog.String("check", setting),
	}
	for i, s := range append(claims.Sets{profile.ID, profile.UserInfo, profile.Access}, profile.Untrusted...) {
		if s.Object != nil {
			attrs = append(attrs, slog.Any([]string{"id_token_claims", "userinfo_claims", "access_token_claims"}[min(i, 2)], s.Names(path)))
		}
	}
	p.cfg.Logger.LogAttrs(ctx, slog.LevelWarn, message, attrs...)
}
