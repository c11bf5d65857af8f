// For speed alone: ldapts gives the same answers without these, and they do nothing if it changes.
import { Attribute, SearchRequest } from 'ldapts';

// It tries each value as text first, which costs an exception for every GUID and SID.
Object.assign(Attribute.prototype, {
  _isBinaryType(this: Attribute): boolean {
    return /^(objectGUID|objectSid|tokenGroups)$|;binary$/i.test(this.type);
  },
});

// It writes each request out as JSON for its debug log, even when that is off.
Object.assign(SearchRequest.prototype, { toJSON: () => 'a search' });
