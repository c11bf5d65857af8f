// A browser without JavaScript: it keeps cookies, follows redirects within the issuer, and fills in forms.
//   const visitor = new Visitor(gatehouse.issuer, { 'x-forwarded-for': '10.0.0.7' });
//   const page = await visitor.open(url);       { url, status, headers, html, text, alert, links, forms, leftTo }
//   await page.submit({ username, password });  the first form with these fields; or { action: /regexp/ } as options
//   await page.follow('Back to');
// `leftTo` is the URL of a redirect that leaves the issuer, such as an app's callback.
const ENTITIES = { amp: '&', lt: '<', gt: '>', quot: '"', '#39': "'" };

const decode = (html) => html.replace(/&(amp|lt|gt|quot|#39);/g, (_, name) => ENTITIES[name]);
const textOf = (html) =>
  decode(html.replace(/<[^>]*>/g, ' '))
    .replace(/\s+/g, ' ')
    .trim();
const attribute = (tag, name) => decode(new RegExp(`\\s${name}="([^"]*)"`).exec(tag)?.[1] ?? '');

function formsOf(html, url) {
  return [...html.matchAll(/(<form[^>]*>)(.*?)<\/form>/gs)].map(([, tag, content]) => {
    const inputs = [...content.matchAll(/<(?:input|textarea|select)[^>]*\sname="[^>]*>/g)];
    const fields = Object.fromEntries(inputs.map(([input]) => [attribute(input, 'name'), attribute(input, 'value')]));
    return { action: new URL(attribute(tag, 'action'), url).href, fields };
  });
}

export class Visitor {
  cookies = new Map();

  constructor(issuer, headers = {}) {
    this.issuer = issuer;
    this.headers = headers;
  }

  async open(address, init = {}) {
    const url = new URL(address, `${this.issuer}/`);
    const response = await this.request(url, init);
    const html = await response.text();
    const location = response.headers.get('location');
    const next = location === null ? undefined : new URL(location, url);
    if (next?.href.startsWith(`${this.issuer}/`)) return this.open(next);
    return this.pageOf(url, response, html, next);
  }

  post(address, fields, headers) {
    return this.open(address, { method: 'POST', body: new URLSearchParams(fields), headers });
  }

  /** One request, with cookies, and no redirect followed. */
  async request(url, init = {}) {
    const cookie = [...this.cookies.values()]
      .filter(({ path }) => url.pathname === path || url.pathname.startsWith(path.replace(/\/?$/, '/')))
      .map(({ name, value }) => `${name}=${value}`)
      .join('; ');
    const headers = { accept: 'text/html', cookie, ...this.headers, ...init.headers };
    const response = await this.send(url, { ...init, headers, redirect: 'manual' });
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      const path = /; path=([^;]+)/i.exec(line)?.[1] ?? '/';
      if (value === '') this.cookies.delete(`${name} ${path}`);
      else this.cookies.set(`${name} ${path}`, { name, value, path, line });
    }
    return response;
  }

  /** Replace it to send requests elsewhere, as a load balancer would. */
  send(url, init) {
    return fetch(url, init);
  }

  pageOf(url, { status, headers }, html, leftTo) {
    const forms = formsOf(html, url);
    const links = [...html.matchAll(/(<a\s[^>]*>)(.*?)<\/a>/gs)].map(([, tag, content]) => ({
      href: new URL(attribute(tag, 'href'), url).href,
      text: textOf(content),
    }));
    const alert = /role="alert"[^>]*>(.*?)<\/p>/s.exec(html)?.[1];
    const text = textOf(/<body.*/s.exec(html)?.[0] ?? html);
    const missing = (what) => new Error(`No ${what} at ${leftTo ?? url.pathname} (${status}): ${text}`);
    return {
      url,
      status,
      headers,
      html,
      text,
      forms,
      links,
      leftTo,
      alert: alert && textOf(alert),
      submit: (fields = {}, { action, headers: extra } = {}) => {
        const form = forms.find((each) =>
          action ? action.test(each.action) : Object.keys(fields).every((name) => name in each.fields),
        );
        if (!form) throw missing(`form for ${action ?? Object.keys(fields)}`);
        return this.post(form.action, { ...form.fields, ...fields }, extra);
      },
      follow: (words) => {
        const link = links.find((each) => each.text.includes(words));
        if (!link) throw missing(`link "${words}"`);
        return this.open(link.href);
      },
    };
  }
}
