import { DirectoryUnavailable } from '../directory.js';
import { waitAtMost } from '../waiting.js';
import { remembered } from '../wire/remembered.js';
import type { ForeignMembers } from './foreign-members.js';
import type { Topology } from './topology.js';

const TOPOLOGY_MS = 60_000;
const PROBE_WAIT_MS = 250;

export type TrustSource = Pick<ForeignMembers, 'topology' | 'ofSids' | 'ofDns' | 'controllers' | 'access'>;

/** A listed domain, as the others use it. Once it is found down, their people don't wait for it. */
export class LinkedDomain {
  /** Outlasts an outage, to tell what depends on the domain. */
  lastKnown: Topology | undefined;
  readonly topology = remembered(TOPOLOGY_MS, () => this.#readTopology());
  #outage: DirectoryUnavailable | undefined;
  #probe: Promise<unknown> | undefined;

  constructor(
    readonly name: string,
    /** The one in the config, if it has one. */
    readonly netbiosName: string | undefined,
    readonly source: TrustSource,
  ) {}

  /** An outage is returned. `patient` work is tried even while the domain is thought to be down. */
  async ask<T>(work: () => Promise<T>, patient: boolean): Promise<T | DirectoryUnavailable> {
    if (this.#outage && !patient) {
      if (!this.#probe) await waitAtMost(PROBE_WAIT_MS, this.probe());
      if (this.#outage) return this.#outage;
    }
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof DirectoryUnavailable)) throw error;
      this.#outage = error;
      return error;
    }
  }

  /** Reads the topology in the background, once at a time. */
  probe(): Promise<unknown> {
    this.#probe ??= this.#readTopology()
      .catch((error: unknown) => {
        // After a bug the next caller tries for itself, and so gets the error.
        this.#outage = error instanceof DirectoryUnavailable ? error : undefined;
      })
      .finally(() => {
        this.#probe = undefined;
      });
    return this.#probe;
  }

  async #readTopology(): Promise<Topology> {
    this.lastKnown = await this.source.topology();
    this.#outage = undefined;
    return this.lastKnown;
  }
}
