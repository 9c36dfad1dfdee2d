openapi: 3.0.3
info:
  title: ssobridge
  version: "1"
  description: >
    The JSON routes at their default paths. Only those that are configured are mounted.
    Replies may gain fields. Every POST also takes the same fields as a form.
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
components:
  securitySchemes:
    cookie: {type: apiKey, in: cookie, name: __Host-ssobridge.web.session}
    appToken: {type: http, scheme: bearer}
  parameters:
    Provider: {name: provider, in: path, required: true, description: A name from /auth/account, schema: {type: string}}
  schemas:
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
