// An OpenID Provider on loopback: node server.js PORT
// Tests set it up through /control/, as testserver.OpenID does.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { json, text } from 'node:stream/consumers';
import Provider from 'oidc-provider';

const port = Number(process.argv[2]);
// Apps are on 127.0.0.1, so to a browser this is another site.
const issuer = `http://localhost:${port}`;
const page = (body) => `<!doctype html><title>Provider</title>${body}`;

const changes = new Map(); // to an account's claims
const disabled = new Set();
const logoutURLs = new Set();

function findAccount(_, sub) {
  if (disabled.has(sub)) return undefined;
  const email = sub.includes('@') ? sub : `${sub}@example.test`;
  return { accountId: sub, claims: () => ({ sub, email, email_verified: true, name: 'Staff Member', roles: ['editor'], ...changes.get(sub) }) };
}

const provider = new Provider(issuer, {
  jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
  cookies: { keys: [randomBytes(32).toString('hex')] },
  claims: { openid: ['sub', 'amr'], email: ['email', 'email_verified'], profile: ['name', 'roles', 'groups'] },
  acrValues: ['password', 'mfa'],
  findAccount,
  pkce: { required: () => true },
  issueRefreshToken: (_, client) => client.grantTypeAllowed('refresh_token'),
  rotateRefreshToken: true,
  ttl: { AccessToken: 300 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true },
    revocation: { enabled: true },
    backchannelLogout: { enabled: true },
    // An API whose name ends in /opaque gets opaque tokens, and any other JWTs.
    resourceIndicators: {
      useGrantedResource: () => true,
      getResourceServerInfo: (_, api) => ({ scope: 'read write', accessTokenFormat: api.endsWith('/opaque') ? 'opaque' : 'jwt' }),
    },
    rpInitiatedLogout: {
      logoutSource: (ctx, form) => {
        ctx.body = page(`${form}<button id="sign-out" form="op.logoutForm" name="logout" value="yes">Sign out</button>`);
      },
      postLogoutSuccessSource: (ctx) => { ctx.body = page('Signed out at the provider'); },
    },
  },
  // By default the provider calls no loopback address. Its clients are on one.
  fetch: (url, { dispatcher, ...options }) => {
    if (!logoutURLs.has(String(url))) throw new Error(`${url} is no client's`);
    return fetch(url, options);
  },
});
provider.on('server_error', (_, error) => console.error(error));
provider.on('backchannel.error', (_, error) => console.error(error));

async function interact(req, res) {
  const { params, prompt, session } = await provider.interactionDetails(req, res);
  const result = {};
  if (prompt.name === 'login') {
    if (req.method === 'GET') {
      res.setHeader('Content-Type', 'text/html');
      return res.end(page('<form method="post"><input name="login"><button id="sign-in">Sign in</button><button id="cancel" name="cancel">Cancel</button></form>'));
    }
    const form = new URLSearchParams(await text(req));
    if (form.has('cancel') || disabled.has(form.get('login'))) return provider.interactionFinished(req, res, { error: 'access_denied' });
    const mfa = params.acr_values?.split(' ').includes('mfa');
    result.login = { accountId: form.get('login'), acr: mfa ? 'mfa' : 'password', amr: mfa ? ['pwd', 'otp'] : ['pwd'] };
  }
  const grant = new provider.Grant({ accountId: result.login?.accountId ?? session.accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  if (params.resource) grant.addResourceScope(params.resource, params.scope);
  result.consent = { grantId: await grant.save() };
  return provider.interactionFinished(req, res, result);
}

const controls = {
  directory: () => process.cwd(),
  async client(metadata) {
    await provider.Client.validate(metadata);
    logoutURLs.add(metadata.backchannel_logout_uri);
    await provider.Client.adapter.upsert(metadata.client_id, metadata);
  },
  claims({ login, claims }) { changes.set(login, claims); },
  disable({ login }) { disabled.add(login); },
};

const rest = provider.callback();
createServer(async (req, res) => {
  const [, first, second] = req.url.split('/');
  try {
    if (first === 'control') res.end(await controls[second](await json(req)));
    else await (first === 'interaction' ? interact : rest)(req, res);
  } catch (error) {
    res.writeHead(400).end(`${error} ${error.error_description ?? ''}`);
  }
}).listen(port, '127.0.0.1');
