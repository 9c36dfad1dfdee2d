package connection

import "slices"

// vendor is a kind of provider, with what its own screens call things.
type vendor struct {
	ID, Name string
	Protocol protocol
	// Where is the way to a new application, and Tip what else it needs.
	Where, Tip string
	// Return and Entity name the fields that take our two URLs.
	Return, Entity string
	// Details says where the metadata or the issuer is.
	Details string
	// LoginID and DirectoryID say how logins and SCIM come to carry a permanent ID for each person.
	LoginID, DirectoryID string
}

const (
	entraDirectoryID = "In the attribute mappings for users, map objectId to externalId, in place of mailNickname. That permanent ID tells a leaver from a new person who gets their address."
	usualDirectoryID = "Have it send each person's permanent ID as externalId, the same one as in a login. That tells a leaver from a new person who gets their address."
)

var vendors = []vendor{
	{
		ID: "entra-saml", Name: "Microsoft Entra ID (SAML)", Protocol: protocolSAML,
		Where:  "In Enterprise applications, create your own application, then open Single sign-on and choose SAML.",
		Return: "Reply URL (Assertion Consumer Service URL)", Entity: "Identifier (Entity ID)",
		Tip:         "Assign the people who may sign in, and yourself, to the application.",
		Details:     "Copy the App Federation Metadata Url, under SAML Certificates.",
		LoginID:     "Each person needs a permanent ID. Entra sends their object ID by itself, in the attribute objectidentifier.",
		DirectoryID: entraDirectoryID,
	},
	{
		ID: "entra-oidc", Name: "Microsoft Entra ID (OpenID Connect)", Protocol: protocolOIDC,
		Where:       "In App registrations, add a registration for your organisation only, with the Web platform.",
		Return:      "Redirect URI",
		Tip:         "Under Token configuration, add the optional claim email to the ID token.",
		Details:     "The issuer is https://login.microsoftonline.com/TENANT-ID/v2.0. Copy the secret's value, not its ID.",
		LoginID:     "Each person needs a permanent ID. Entra sends their object ID by itself, in the claim oid.",
		DirectoryID: entraDirectoryID,
	},
	{
		ID: "okta-saml", Name: "Okta (SAML)", Protocol: protocolSAML,
		Where:  "In Applications, choose Create App Integration, then SAML 2.0.",
		Return: "Single sign-on URL", Entity: "Audience URI (SP Entity ID)",
		Tip:         "Add the attribute statements email, firstName and lastName, and assign people to the application.",
		Details:     "Copy the Metadata URL, on the Sign On tab.",
		LoginID:     "Each person needs a permanent ID, since addresses change. Add an attribute statement named subject-id, with the value user.id.",
		DirectoryID: usualDirectoryID,
	},
	{
		ID: "okta-oidc", Name: "Okta (OpenID Connect)", Protocol: protocolOIDC,
		Where:       "In Applications, choose Create App Integration, then OIDC and Web Application.",
		Return:      "Sign-in redirect URI",
		Tip:         "Assign the people who may sign in, and yourself, to the application.",
		Details:     "The issuer is your Okta address without -admin, such as https://example.okta.com.",
		LoginID:     "Each person needs a permanent ID. Okta sends theirs by itself, in the claim sub.",
		DirectoryID: usualDirectoryID,
	},
	{
		ID: "google-saml", Name: "Google Workspace (SAML)", Protocol: protocolSAML,
		Where:  "In the Admin console, open Apps, then Web and mobile apps, and add a custom SAML app.",
		Return: "ACS URL", Entity: "Entity ID",
		Tip:         "Map Primary email to the attribute email, and turn the app on under User access.",
		Details:     "Choose Download metadata, and give that file here.",
		LoginID:     "Each person needs a permanent ID, since addresses change. If everyone has an Employee ID, map it to the attribute subject-id.",
		DirectoryID: usualDirectoryID,
	},
	{
		ID: "saml", Name: "Another SAML provider", Protocol: protocolSAML,
		Where:  "Add a SAML 2.0 application, or service provider. Once step 3 is saved, the entity ID is also the URL of its metadata.",
		Return: "Assertion consumer service (ACS) URL", Entity: "Entity ID",
		Tip:         "Have it send an email attribute.",
		LoginID:     "Each person needs a permanent ID, since addresses change. Send it as a persistent NameID, or in the attribute subject-id.",
		DirectoryID: usualDirectoryID,
	},
	{
		ID: "oidc", Name: "Another OpenID Connect provider", Protocol: protocolOIDC,
		Where:       "Add a web application, or confidential client, that uses the authorization code flow.",
		Return:      "Redirect URI",
		Tip:         "Allow it the scopes openid, email and profile.",
		LoginID:     "Each person needs a permanent ID, since addresses change. Have the claim sub hold that, and not an address or a user name.",
		DirectoryID: usualDirectoryID,
	},
}

func vendorNamed(id string) (vendor, bool) {
	if i := slices.IndexFunc(vendors, func(v vendor) bool { return v.ID == id }); i >= 0 {
		return vendors[i], true
	}
	return vendor{}, false
}
