openapi: 3.0.3
info:
  title: ssobridge
  version: "1"
  description: >
    The JSON routes at their default paths. Only those that are configured are mounted.
    Replies may gain fields. Every POST but registration also takes the same fields as a form.
    reference.md lists the routes that only browsers and providers call, and SCIM's,
    which RFC 7644 defines and whose schemas are served at /scim/v2/Schemas.
paths:
  /auth/me:
    get:
      summary: The user of a session cookie or app token
      security: [{}, {cookie: []}, {appToken: []}]
      responses:
        "200": {$ref: "#/components/responses/Me"}
        default: {$ref: "#/components/responses/Error"}
  /auth/mode:
    get:
      summary: How to sign in
      responses:
        "200":
          description: The mode
          content:
            application/json:
              schema:
                type: object
                required: [data]
                properties:
                  data:
                    type: object
                    required: [auth_mode, sso_enabled, redirect_url]
                    properties:
                      auth_mode: {type: string, enum: [sso, local]}
                      sso_enabled: {type: boolean}
                      redirect_url: {type: string, nullable: true}
  /auth/login:
    post:
      summary: Sign in by password, and set the session cookie
      description: After two_factor_required, send the same again with two_factor_code.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [email, password]
              properties:
                email: {type: string}
                password: {type: string, format: password}
                two_factor_code: {type: string}
                remember: {type: boolean}
                next: {type: string, description: Used only by the form's redirect}
      responses:
        "200": {$ref: "#/components/responses/Me"}
        default: {$ref: "#/components/responses/Error"}
  /auth/sso:
    post:
      summary: Begin a login by the customer's connection that holds an address's domain
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [email], properties: {email: {type: string}, next: {type: string}}}
      responses:
        "200": {$ref: "#/components/responses/Begun"}
        default: {$ref: "#/components/responses/Error"}
  /auth/logout:
    post:
      summary: End the session and app token that the request carries
      security: [{}, {cookie: []}, {appToken: []}]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                refresh_token: {type: string}
      responses:
        "200":
          description: Ended
          content:
            application/json:
              schema:
                type: object
                required: [logout_url]
                properties:
                  logout_url: {type: string, nullable: true, description: Where the browser must go to finish at the provider}
        default: {$ref: "#/components/responses/Error"}
  /auth/backchannel-logout:
    post:
      summary: OpenID Connect back-channel logout
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [logout_token]
              properties:
                logout_token: {type: string}
      responses:
        "200":
          description: The sessions have ended
          content:
            application/json:
              schema: {type: object}
        default: {$ref: "#/components/responses/Error"}
  /auth/{provider}/backchannel-logout:
    post:
      summary: OpenID Connect back-channel logout, for a connection
      parameters:
        - {name: provider, in: path, required: true, schema: {type: string}}
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [logout_token]
              properties:
                logout_token: {type: string}
      responses:
        "200":
          description: The sessions have ended
          content:
            application/json:
              schema: {type: object}
        default: {$ref: "#/components/responses/Error"}
  /auth/account:
    get:
      summary: The user's ways in and sessions
      description: A request that accepts HTML gets the page.
      security: [{cookie: []}]
      responses:
        "200":
          description: The account
          content:
            application/json:
              schema:
                type: object
                required: [user, password, providers, sessions]
                properties:
                  user: {$ref: "#/components/schemas/User"}
                  password: {type: boolean, description: Whether the user has a usable local password}
                  providers:
                    type: array
                    items:
                      type: object
                      required: [name, label, connected]
                      properties:
                        name: {type: string}
                        label: {type: string}
                        connected: {type: boolean}
                  sessions:
                    type: array
                    items:
                      type: object
                      required: [id, current, name, addr, provider, created, last_seen]
                      properties:
                        id: {type: string}
                        current: {type: boolean}
                        name: {type: string, description: A browser's make or an app token's name}
                        addr: {type: string}
                        provider: {type: string, description: The label of the way in}
                        created: {type: string, format: date-time}
                        last_seen: {type: string, format: date-time}
                  clients: {type: array, description: With the OAuth server, items: {$ref: "#/components/schemas/Access"}}
                  keys: {type: array, description: With the OAuth server, items: {$ref: "#/components/schemas/Access"}}
        default: {$ref: "#/components/responses/Error"}
  /auth/account/keys:
    post:
      summary: Make an API key, after a fresh login
      security: [{cookie: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, days]
              properties:
                name: {type: string}
                days: {type: integer}
                scope: {type: string, description: Scopes with spaces between them}
                resource: {type: string}
      responses:
        "200":
          description: The key
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Access"}
        default: {$ref: "#/components/responses/Error"}
  /auth/account/revoke:
    post:
      summary: Revoke one of the user's own grants or API keys
      security: [{cookie: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [id], properties: {id: {type: string}}}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /auth/account/end:
    post:
      summary: End one of the user's own sessions or app tokens
      security: [{cookie: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [id], properties: {id: {type: string}}}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /auth/{provider}/connect:
    post:
      summary: Begin linking another identity to the user
      description: It needs a login from the last 10 minutes, or is reauthentication_required.
      security: [{cookie: []}]
      parameters: [{$ref: "#/components/parameters/Provider"}]
      requestBody:
        content:
          application/json:
            schema: {type: object, properties: {next: {type: string}}}
      responses:
        "200": {$ref: "#/components/responses/Begun"}
        default: {$ref: "#/components/responses/Error"}
  /auth/{provider}/disconnect:
    post:
      summary: Remove the user's link at a provider, and end their other sessions that came by it
      description: It needs a login from the last 10 minutes, and refuses the last_way_in.
      security: [{cookie: []}]
      parameters: [{$ref: "#/components/parameters/Provider"}]
      requestBody:
        content:
          application/json:
            schema: {type: object, properties: {next: {type: string, description: Used only by the form's redirect}}}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /auth/mobile/redirect:
    post:
      summary: Begin a native app's login
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [code_challenge, state, redirect_uri]
              properties:
                code_challenge: {type: string, minLength: 43, maxLength: 43}
                state: {type: string, maxLength: 512}
                redirect_uri: {type: string}
                provider: {type: string, description: Required if several have a mobile client}
      responses:
        "200":
          description: The URL for the app to open
          content:
            application/json:
              schema:
                type: object
                required: [authorization_url]
                properties:
                  authorization_url: {type: string}
        default: {$ref: "#/components/responses/Error"}
  /auth/mobile/exchange:
    post:
      summary: Trade the code for an app token
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [code, code_verifier, redirect_uri]
              properties:
                code: {type: string}
                code_verifier: {type: string, minLength: 43, maxLength: 128}
                redirect_uri: {type: string}
                iss: {type: string, description: The iss that came back with the code}
                device_name: {type: string, maxLength: 100}
      responses:
        "200":
          description: The app's own token
          content:
            application/json:
              schema:
                type: object
                required: [access_token, token_type, user]
                properties:
                  access_token: {type: string}
                  token_type: {type: string, enum: [Bearer]}
                  user: {$ref: "#/components/schemas/User"}
        default: {$ref: "#/components/responses/Error"}
  /auth/authenticate:
    post:
      summary: Trade a sealed payload for a token pair
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [payload], properties: {payload: {type: string}}}
      responses:
        "200": {$ref: "#/components/responses/Pair"}
        default: {$ref: "#/components/responses/Error"}
  /auth/login/idp:
    post:
      summary: Trade the sealed-payload provider's JWT for a token pair
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [token], properties: {token: {type: string}}}
      responses:
        "200": {$ref: "#/components/responses/Pair"}
        default: {$ref: "#/components/responses/Error"}
  /auth/token/refresh:
    post:
      summary: Trade a refresh token for the next pair
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [refresh_token], properties: {refresh_token: {type: string}}}
      responses:
        "200": {$ref: "#/components/responses/Pair"}
        default: {$ref: "#/components/responses/Error"}
  /auth/idp/callback:
    post:
      summary: Where the callback page and login.js post a login's result
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                action: {type: string, nullable: true}
                payload: {type: string, nullable: true}
                token: {type: string}
                next: {type: string, nullable: true}
                platform: {type: string, nullable: true}
                redirect_url: {type: string, nullable: true}
      responses:
        "200":
          description: Where to go
          content:
            application/json:
              schema:
                type: object
                required: [redirect_url, opens_app]
                properties:
                  redirect_url: {type: string}
                  opens_app: {type: boolean}
        default: {$ref: "#/components/responses/Error"}
  /.well-known/oauth-authorization-server:
    get:
      summary: The OAuth server's metadata (RFC 8414)
      responses:
        "200":
          description: The metadata
          content:
            application/json:
              schema:
                type: object
                required: [issuer, authorization_endpoint, token_endpoint, code_challenge_methods_supported]
                properties:
                  issuer: {type: string}
                  authorization_endpoint: {type: string}
                  token_endpoint: {type: string}
                  device_authorization_endpoint: {type: string}
                  revocation_endpoint: {type: string}
                  registration_endpoint: {type: string}
                  scopes_supported: {$ref: "#/components/schemas/Strings"}
                  response_types_supported: {$ref: "#/components/schemas/Strings"}
                  response_modes_supported: {$ref: "#/components/schemas/Strings"}
                  grant_types_supported: {$ref: "#/components/schemas/Strings"}
                  token_endpoint_auth_methods_supported: {$ref: "#/components/schemas/Strings"}
                  revocation_endpoint_auth_methods_supported: {$ref: "#/components/schemas/Strings"}
                  code_challenge_methods_supported: {$ref: "#/components/schemas/Strings"}
                  authorization_response_iss_parameter_supported: {type: boolean}
                  client_id_metadata_document_supported: {type: boolean}
  /.well-known/oauth-protected-resource:
    get:
      summary: The default resource's metadata (RFC 9728)
      description: Each resource has its own at this path and then its own, such as /.well-known/oauth-protected-resource/mcp.
      responses:
        "200":
          description: The metadata
          content:
            application/json:
              schema:
                type: object
                required: [resource, authorization_servers]
                properties:
                  resource: {type: string}
                  resource_name: {type: string}
                  authorization_servers: {$ref: "#/components/schemas/Strings"}
                  scopes_supported: {$ref: "#/components/schemas/Strings"}
                  bearer_methods_supported: {$ref: "#/components/schemas/Strings"}
  /auth/oauth/token:
    post:
      summary: Trade a code, a device code or a refresh token for tokens
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [grant_type, client_id]
              properties:
                grant_type: {type: string, enum: [authorization_code, refresh_token, "urn:ietf:params:oauth:grant-type:device_code"]}
                client_id: {type: string}
                code: {type: string}
                code_verifier: {type: string}
                redirect_uri: {type: string}
                device_code: {type: string}
                refresh_token: {type: string}
                scope: {type: string, description: "At a refresh, fewer scopes than the grant has"}
                resource: {type: string}
      responses:
        "200":
          description: The tokens
          content:
            application/json:
              schema:
                type: object
                required: [access_token, token_type, expires_in, refresh_token]
                properties:
                  access_token: {type: string}
                  token_type: {type: string, enum: [Bearer]}
                  expires_in: {type: integer}
                  refresh_token: {type: string}
                  scope: {type: string}
        default: {$ref: "#/components/responses/OAuthError"}
  /auth/oauth/device:
    post:
      summary: Begin the device flow (RFC 8628)
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [client_id]
              properties: {client_id: {type: string}, scope: {type: string}, resource: {type: string}}
      responses:
        "200":
          description: The codes
          content:
            application/json:
              schema:
                type: object
                required: [device_code, user_code, verification_uri, verification_uri_complete, expires_in, interval]
                properties:
                  device_code: {type: string}
                  user_code: {type: string}
                  verification_uri: {type: string}
                  verification_uri_complete: {type: string}
                  expires_in: {type: integer}
                  interval: {type: integer}
        default: {$ref: "#/components/responses/OAuthError"}
  /auth/oauth/revoke:
    post:
      summary: End an API key, or the grant behind an access token or a refresh token (RFC 7009)
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, required: [token], properties: {token: {type: string}, client_id: {type: string}}}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/OAuthError"}
  /auth/oauth/register:
    post:
      summary: Register a public client (RFC 7591)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                client_name: {type: string}
                redirect_uris: {$ref: "#/components/schemas/Strings"}
                grant_types: {$ref: "#/components/schemas/Strings"}
      responses:
        "201":
          description: The client
          content:
            application/json:
              schema:
                type: object
                required: [client_id, client_id_issued_at, grant_types, token_endpoint_auth_method]
                properties:
                  client_id: {type: string}
                  client_id_issued_at: {type: integer}
                  client_name: {type: string}
                  redirect_uris: {$ref: "#/components/schemas/Strings"}
                  grant_types: {$ref: "#/components/schemas/Strings"}
                  response_types: {$ref: "#/components/schemas/Strings"}
                  token_endpoint_auth_method: {type: string, enum: [none]}
        default: {$ref: "#/components/responses/OAuthError"}
components:
  securitySchemes:
    cookie: {type: apiKey, in: cookie, name: __Host-ssobridge.web.session}
    appToken: {type: http, scheme: bearer}
  parameters:
    Provider: {name: provider, in: path, required: true, description: A name from /auth/account, schema: {type: string}}
  schemas:
    Strings: {type: array, items: {type: string}}
    Access:
      type: object
      description: A grant to a client, or an API key
      required: [id, name, resource, scopes, created, last_used, expires]
      properties:
        id: {type: string}
        name: {type: string}
        key: {type: string, description: Only in the reply that makes a key}
        client_id: {type: string}
        unverified: {type: boolean, description: Whether the client chose its own name}
        resource: {type: string}
        scopes: {$ref: "#/components/schemas/Strings"}
        created: {type: string, format: date-time}
        last_used: {type: string, format: date-time, nullable: true}
        expires: {type: string, format: date-time}
    User:
      type: object
      nullable: true
      required: [id, name, email, role, roles, is_admin]
      properties:
        id: {type: string}
        name: {type: string, nullable: true}
        email: {type: string, nullable: true}
        role: {type: string, nullable: true, description: The first of roles}
        roles: {type: array, items: {type: string}}
        is_admin: {type: boolean}
  responses:
    Me:
      description: The user, or null for a visitor
      content:
        application/json:
          schema:
            type: object
            required: [user]
            properties:
              user: {$ref: "#/components/schemas/User"}
    Begun:
      description: The login has begun, and its cookie is set
      content:
        application/json:
          schema:
            type: object
            required: [redirect_url]
            properties:
              redirect_url: {type: string, description: Where to send the browser}
    Done:
      description: It is done
      content:
        application/json:
          schema: {type: object}
    Pair:
      description: The app's own tokens
      content:
        application/json:
          schema:
            type: object
            required: [access_token, refresh_token, expires_in, refresh_expires_in]
            properties:
              access_token: {type: string}
              refresh_token: {type: string}
              expires_in: {type: integer}
              refresh_expires_in: {type: integer}
    OAuthError:
      description: A failure, with one of OAuth's own codes
      content:
        application/json:
          schema:
            type: object
            required: [error, error_description]
            properties: {error: {type: string}, error_description: {type: string}}
    Error:
      description: A failure. reference.md lists the codes and their statuses.
      headers:
        Retry-After: {description: Seconds to wait after rate_limited, schema: {type: integer}}
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error:
                type: object
                required: [code, message, request_id]
                properties:
                  code: {type: string}
                  message: {type: string}
                  request_id: {type: string}
              signup: {type: object, description: With no_local_account for a sealed-payload login; the provider's claims}
              redirect_url: {type: string, description: "With reauthentication_required, where the browser signs in again; from /auth/idp/callback, the page that words the failure"}
