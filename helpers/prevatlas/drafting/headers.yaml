# What ordinary headers mean, in English, French and Portuguese. Case, accents and punctuation do not count.
#
# A header has a role if it is one of the role's `names`, with or without the fillers: "Nombre de personnes testées"
# is "testees". Failing that, it may have the role if one of its words is among the role's `words`, or has one of
# its `endings`.

fillers: >-
  number no n nb nbr nbre num nombre numero total count of de des du d do da dos das la le
  people persons personnes pessoas individuals sujets children enfants criancas
  id code codigo cod name nam nom nome gps coord coordinate coordonnee coordenada dd deg decimal

roles:
  longitude:
    names: lon long lng longitude longnum
    words: lon longitude lng
  latitude:
    names: lat latitude latnum
    words: lat latitude
  easting:
    names: x utmx xutm east easting utme utmeast este leste xcoord pointx
  northing:
    names: y utmy yutm north northing utmn utmnorth norte ycoord pointy
  gps_reading:
    names: gps geopoint gpspoint geolocation coordinates coordonnees coordenadas wkt geometry
  cluster:
    names: >-
      cluster clust psu ea enumerationarea grappe zd conglomerado upa ae v001 hv001 dhsclust
  site:
    names: >-
      village villcode site school community locality location ecole localite communaute aldeia escola localidade
      comunidade povoado
  stratum:
    names: stratum strata strate strates estrato estratos v022 hv022
  weight:
    names: >-
      sampleweight samplingweight surveyweight designweight finalweight pweight sampwt wt wgt pw v005 hv005
      ponderation poidssondage poidsechantillonnage poidsechantillon pesoamostral pesoamostra ponderador ponderacao
  any_weight: # of the sample, or of the body
    names: weight weights poids peso
    words: poids peso
    endings: weight wt wgt
  height:
    words: height taille altura
  area:
    names: >-
      district area county zone lga woreda healthzone iu adm2 admin2 adm1 admin1 departement commune prefecture cercle
      districtsanitaire zonesante distrito municipio
  region:
    names: region province state regiao provincia estado
  country:
    names: country admin admin0 adm0 adm0en adm0fr adm0pt name0 pays pais
  year:
    names: year yr surveyyear annee anneeenquete ano anoinquerito
  date:
    words: date yy mm month quarter period day mois jour periode trimestre data mes dia periodo
  tested:
    names: >-
      n tested test ntest ntested examined exam ex nexam screened sampled sample samplesize denominator trials
      observations obs testes testees examines examinees depistes effectif echantillon denominateur testados testadas
      examinados examinadas amostra denominador
    words: tested examined screened testes testees examines examinees testados testadas examinados examinadas
  positive:
    names: >-
      pos npos positive positives inf ninf infected cases case numerator positif positifs infectes cas numerateur
      positivo positivos positivas infectados infetados casos numerador
    words: >-
      pos positive positives infected cases positif positifs infectes cas positivo positivos positivas infectados
      infetados casos vaccinated vaccines vacinados vacinadas
  negative:
    words: neg negative negatives negatif negatifs negativo negativos
  outcome:
    names: result outcome status test testresult infection resultat statut resultado
    words: >-
      result hiv malaria rdt anaemia anemia stunted resultat vih paludisme palu tdr anemie resultado
  any_result: # these say nothing of what is measured
    names: result outcome status infection resultat statut resultado
  was_tested: # and so not the test's result
    words: tested examined screened consent consented testee depiste testado testada
  negation:
    words: not non never un without sans jamais nao sem nunca
  coverage: # where higher is better
    words: coverage vaccinated immunised immunized couverture vaccine vaccines cobertura vacinado vacinados vacinadas
  estimate:
    names: estimate est survey p mean value proportion estimation estimativa valeur valor proporcao
    words: >-
      prevalence prev rate percent percentage pct coverage taux pourcentage couverture prevalencia taxa percentagem cobertura
  transformed: # of an estimate
    words: pr logit elogit odds
  std_error:
    names: stderr stderror standarderror erreurtype erreurstandard erropadrao et ep
    words: se
  lower:
    words: lower low lcl lci lb inferieure inferieur inferior
  upper:
    words: upper high ucl uci ub superieure superieur superior
  clusters:
    names: clusters grappes conglomerados
  antenatal:
    words: anc antenatal cpn prenatal prenatale
  population:
    names: people
    words: population pop inhabitants habitants populacao habitantes
  density:
    words: density dens pd densite densidade
  identifier:
    words: id code codigo cod row line ligne linha index fid objectid name nom nome seq seqno sn zip
    endings: code

# The rows of a table that stand for the whole country.
national: national nation total all overall country ensemble nacional pays pais
