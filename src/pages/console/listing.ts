import { canonicalName } from '../../directory/names.js';
import { mapInTurns } from '../../directory/waiting.js';
import type { WebContext } from '../../web/context.js';
import { queryOf } from '../../web/responses.js';

const PAGE = 100;

/** One page of a list, for the views `list-search` and `list-pages`. A list that fits on one page shows neither. */
export interface Listing<Item> {
  items: Item[];
  isLong: boolean;
  text: string;
  matches: number;
  page: number;
  pages: number;
  /** The rest of the page's query. */
  kept: Record<string, string>;
}

/** By the request's `text` and `page`. An item matches if one of its texts holds `text`. */
export async function listingOf<Item>(
  ctx: WebContext,
  all: readonly Item[],
  textsOf: (item: Item) => readonly string[],
  kept: Record<string, string> = {},
): Promise<Listing<Item>> {
  const text = queryOf(ctx, 'text')?.trim() ?? '';
  const wanted = canonicalName(text);
  const isMatch = (item: Item): boolean => textsOf(item).some((each) => canonicalName(each).includes(wanted));
  const found = text === '' ? undefined : await mapInTurns(all, isMatch);
  const matches = all.filter((_, index) => found?.[index] ?? true);
  const pages = Math.max(1, Math.ceil(matches.length / PAGE));
  const page = Math.min(Math.max(1, Math.trunc(Number(queryOf(ctx, 'page'))) || 1), pages);
  const items = matches.slice((page - 1) * PAGE, page * PAGE);
  return { items, isLong: all.length > PAGE || text !== '', text, matches: matches.length, page, pages, kept };
}
