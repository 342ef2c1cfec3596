//! Methods that the API repeats on databases, transactions and snapshots, outside any trait.

/// The gets. `$options` is how the `_opt` methods take their options, and the type supplies
/// `reading`, which turns those into a [`DBAccess`](crate::DBAccess) and the options to give it.
macro_rules! point_reads {
    ($options:ty, $default:expr) => {
        /// The value of `key` in the default column family.
        #[inline]
        pub fn get<K: AsRef<[u8]>>(&self, key: K) -> Result<Option<Vec<u8>>, $crate::Error> {
            self.get_opt(key, $default)
        }

        /// [`get`](Self::get) with options.
        #[inline]
        pub fn get_opt<K: AsRef<[u8]>>(
            &self,
            key: K,
            readopts: $options,
        ) -> Result<Option<Vec<u8>>, $crate::Error> {
            let (source, options) = self.reading(readopts);
            $crate::DBAccess::get_opt(source, key, &options)
        }

        /// The value of `key` in `cf`.
        #[inline]
        pub fn get_cf<K: AsRef<[u8]>>(
            &self,
            cf: &impl $crate::AsColumnFamilyRef,
            key: K,
        ) -> Result<Option<Vec<u8>>, $crate::Error> {
            self.get_cf_opt(cf, key, $default)
        }

        /// [`get_cf`](Self::get_cf) with options.
        #[inline]
        pub fn get_cf_opt<K: AsRef<[u8]>>(
            &self,
            cf: &impl $crate::AsColumnFamilyRef,
            key: K,
            readopts: $options,
        ) -> Result<Option<Vec<u8>>, $crate::Error> {
            let (source, options) = self.reading(readopts);
            $crate::DBAccess::get_cf_opt(source, cf, key, &options)
        }

        /// [`get`](Self::get) without a copy.
        #[inline]
        pub fn get_pinned<K: AsRef<[u8]>>(
            &self,
            key: K,
        ) -> Result<Option<$crate::DBPinnableSlice<'_>>, $crate::Error> {
            self.get_pinned_opt(key, $default)
        }

        /// [`get_pinned`](Self::get_pinned) with options.
        #[inline]
        pub fn get_pinned_opt<K: AsRef<[u8]>>(
            &self,
            key: K,
            readopts: $options,
        ) -> Result<Option<$crate::DBPinnableSlice<'_>>, $crate::Error> {
            let (source, options) = self.reading(readopts);
            $crate::DBAccess::get_pinned_opt(source, key, &options)
        }

        /// [`get_cf`](Self::get_cf) without a copy.
        #[inline]
        pub fn get_pinned_cf<K: AsRef<[u8]>>(
            &self,
            cf: &impl $crate::AsColumnFamilyRef,
            key: K,
        ) -> Result<Option<$crate::DBPinnableSlice<'_>>, $crate::Error> {
            self.get_pinned_cf_opt(cf, key, $default)
        }

        /// [`get_pinned_cf`](Self::get_pinned_cf) with options.
        #[inline]
        pub fn get_pinned_cf_opt<K: AsRef<[u8]>>(
            &self,
            cf: &impl $crate::AsColumnFamilyRef,
            key: K,
            readopts: $options,
        ) -> Result<Option<$crate::DBPinnableSlice<'_>>, $crate::Error> {
            let (source, options) = self.reading(readopts);
            $crate::DBAccess::get_pinned_cf_opt(source, cf, key, &options)
        }

        /// The values of `keys` in the default column family, in their order and from one moment.
        pub fn multi_get<K, I>(&self, keys: I) -> Vec<Result<Option<Vec<u8>>, $crate::Error>>
        where
            K: AsRef<[u8]>,
            I: IntoIterator<Item = K>,
        {
            self.multi_get_opt(keys, $default)
        }

        /// [`multi_get`](Self::multi_get) with options.
        pub fn multi_get_opt<K, I>(
            &self,
            keys: I,
            readopts: $options,
        ) -> Vec<Result<Option<Vec<u8>>, $crate::Error>>
        where
            K: AsRef<[u8]>,
            I: IntoIterator<Item = K>,
        {
            let (source, options) = self.reading(readopts);
            $crate::DBAccess::multi_get_opt(source, keys, &options)
        }

        /// [`multi_get`](Self::multi_get) with a column family for each key.
        pub fn multi_get_cf<'w, K, I, W>(
            &self,
            keys: I,
        ) -> Vec<Result<Option<Vec<u8>>, $crate::Error>>
        where
            K: AsRef<[u8]>,
            I: IntoIterator<Item = (&'w W, K)>,
            W: $crate::AsColumnFamilyRef + 'w,
        {
            self.multi_get_cf_opt(keys, $default)
        }

        /// [`multi_get_cf`](Self::multi_get_cf) with options.
        pub fn multi_get_cf_opt<'w, K, I, W>(
            &self,
            keys: I,
            readopts: $options,
        ) -> Vec<Result<Option<Vec<u8>>, $crate::Error>>
        where
            K: AsRef<[u8]>,
            I: IntoIterator<Item = (&'w W, K)>,
            W: $crate::AsColumnFamilyRef + 'w,
        {
            let (source, options) = self.reading(readopts);
            $crate::DBAccess::multi_get_cf_opt(source, keys, &options)
        }
    };
}

/// The iterators, which borrow a `$source` for `$life`. The type supplies `scanning`, which opens a
/// raw one on a column family, or on the default.
macro_rules! iterators {
    ($life:lifetime, $source:ty) => {
        /// The entries of the default column family as they are now, from where `mode` says.
        pub fn iterator(
            &self,
            mode: $crate::IteratorMode<'_>,
        ) -> $crate::DBIteratorWithThreadMode<$life, $source> {
            self.iterator_opt(mode, $crate::ReadOptions::DEFAULT)
        }

        /// [`iterator`](Self::iterator) with options.
        pub fn iterator_opt(
            &self,
            mode: $crate::IteratorMode<'_>,
            readopts: $crate::ReadOptions,
        ) -> $crate::DBIteratorWithThreadMode<$life, $source> {
            $crate::DBIteratorWithThreadMode::new(self.raw_iterator_opt(readopts), mode)
        }

        /// [`iterator`](Self::iterator) over a column family.
        pub fn iterator_cf(
            &self,
            cf_handle: &impl $crate::AsColumnFamilyRef,
            mode: $crate::IteratorMode<'_>,
        ) -> $crate::DBIteratorWithThreadMode<$life, $source> {
            self.iterator_cf_opt(cf_handle, $crate::ReadOptions::DEFAULT, mode)
        }

        /// [`iterator_cf`](Self::iterator_cf) with options.
        pub fn iterator_cf_opt(
            &self,
            cf_handle: &impl $crate::AsColumnFamilyRef,
            readopts: $crate::ReadOptions,
            mode: $crate::IteratorMode<'_>,
        ) -> $crate::DBIteratorWithThreadMode<$life, $source> {
            $crate::DBIteratorWithThreadMode::new(
                self.raw_iterator_cf_opt(cf_handle, readopts),
                mode,
            )
        }

        /// A cursor over the default column family as it is now, on no entry.
        pub fn raw_iterator(&self) -> $crate::DBRawIteratorWithThreadMode<$life, $source> {
            self.raw_iterator_opt($crate::ReadOptions::DEFAULT)
        }

        /// [`raw_iterator`](Self::raw_iterator) with options.
        pub fn raw_iterator_opt(
            &self,
            readopts: $crate::ReadOptions,
        ) -> $crate::DBRawIteratorWithThreadMode<$life, $source> {
            self.scanning(None, readopts)
        }

        /// [`raw_iterator`](Self::raw_iterator) over a column family.
        pub fn raw_iterator_cf(
            &self,
            cf_handle: &impl $crate::AsColumnFamilyRef,
        ) -> $crate::DBRawIteratorWithThreadMode<$life, $source> {
            self.raw_iterator_cf_opt(cf_handle, $crate::ReadOptions::DEFAULT)
        }

        /// [`raw_iterator_cf`](Self::raw_iterator_cf) with options.
        pub fn raw_iterator_cf_opt(
            &self,
            cf_handle: &impl $crate::AsColumnFamilyRef,
            readopts: $crate::ReadOptions,
        ) -> $crate::DBRawIteratorWithThreadMode<$life, $source> {
            self.scanning(Some(cf_handle.family()), readopts)
        }
    };
}

/// All the reads of a type that is itself a [`DBAccess`](crate::DBAccess).
macro_rules! own_reads {
    () => {
        point_reads!(&$crate::ReadOptions, const { &$crate::ReadOptions::DEFAULT });
        iterators!('_, Self);

        /// The same as [`iterator`](Self::iterator): every iterator here is in total order.
        pub fn full_iterator(&self, mode: $crate::IteratorMode<'_>) -> $crate::DBIteratorWithThreadMode<'_, Self> {
            self.iterator(mode)
        }

        /// The same as [`iterator_cf`](Self::iterator_cf).
        pub fn full_iterator_cf(
            &self,
            cf_handle: &impl $crate::AsColumnFamilyRef,
            mode: $crate::IteratorMode<'_>,
        ) -> $crate::DBIteratorWithThreadMode<'_, Self> {
            self.iterator_cf(cf_handle, mode)
        }

        /// The entries from `prefix` on, for as long as the
        /// [extractor](crate::Options::set_prefix_extractor) gives them the prefix that it gives
        /// `prefix`. With no extractor, that is to the end.
        pub fn prefix_iterator<P: AsRef<[u8]>>(&self, prefix: P) -> $crate::DBIteratorWithThreadMode<'_, Self> {
            let mode = $crate::IteratorMode::From(prefix.as_ref(), $crate::Direction::Forward);
            self.iterator_opt(mode, $crate::ReadOptions::within_prefix())
        }

        /// [`prefix_iterator`](Self::prefix_iterator) over a column family.
        pub fn prefix_iterator_cf<P: AsRef<[u8]>>(
            &self,
            cf_handle: &impl $crate::AsColumnFamilyRef,
            prefix: P,
        ) -> $crate::DBIteratorWithThreadMode<'_, Self> {
            let mode = $crate::IteratorMode::From(prefix.as_ref(), $crate::Direction::Forward);
            self.iterator_cf_opt(cf_handle, $crate::ReadOptions::within_prefix(), mode)
        }

        #[inline]
        fn reading<'o>(&self, options: &'o $crate::ReadOptions) -> (&Self, &'o $crate::ReadOptions) {
            (self, options)
        }

        fn scanning(
            &self,
            family: Option<&std::sync::Arc<$crate::family::Family>>,
            options: $crate::ReadOptions,
        ) -> $crate::DBRawIteratorWithThreadMode<'_, Self> {
            $crate::DBRawIteratorWithThreadMode::new(self, family, options)
        }
    };
}
